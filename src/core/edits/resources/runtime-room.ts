import { Refusal } from '../../oci/refusal.js';
import type { Resource } from '../edit.js';
import type { ProcessStep } from '../host.js';
import { formatAmount } from './quantities.js';

/** What the runtime's own start takes of a limit: the least that has worked, and what always does. */
const ROOM: Partial<Record<Resource, Partial<Record<'runc' | 'crun', [least: bigint, safe: bigint]>>>> = {
  memory: { runc: [2n << 20n, 6n << 20n] },
  'open-files': { runc: [7n, 16n], crun: [7n, 16n] },
};

export function leaveRoomForRuntime(resource: Resource, limit: bigint, { host: { runtime }, warn }: ProcessStep): void {
  const [least, safe] = (runtime && ROOM[resource]?.[runtime]) ?? [0n, 0n];
  const remedy = `Ask for ${formatAmount(resource, safe)} or more`;
  if (limit < least) throw new Refusal(`${runtime} itself cannot start a container within that. ${remedy}`);
  if (limit < safe) warn(`${runtime} itself may not get the container started within that. ${remedy}`);
}
