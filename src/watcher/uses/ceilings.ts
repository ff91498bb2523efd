// Failures at a ceiling.
import type { Resource } from '../../core/edits/edit.js';
import { sameJson } from '../../core/oci/json-value.js';
import type { Spec } from '../../core/oci/spec.js';
import type { Use } from '../../evidence/use.js';
import { cgroupOf } from '../../system/cgroups.js';
import { kernelText } from '../../system/proc.js';
import type { WatchedContainer } from '../container.js';
import type { Call } from '../events.js';

const LIMITS: Record<Resource, (spec: Spec) => unknown> = {
  memory: ({ linux }) => linux?.resources?.memory?.limit,
  cpus: ({ linux }) => linux?.resources?.cpu?.quota,
  pids: ({ linux }) => linux?.resources?.pids?.limit,
  'open-files': ({ process }) => process?.rlimits?.find(({ type }) => type === 'RLIMIT_NOFILE'),
};

const RLIMIT_NOFILE = 7n;

/** Nothing where the spec's own limit is the one in force. */
export function ceilingUse(resource: Resource, container: WatchedContainer, isRaising = false): Use | undefined {
  const { enforced, original, entitlements } = container;
  if (sameJson(LIMITS[resource](enforced), LIMITS[resource](original))) return undefined;
  const own = entitlements.map(({ name }) => name).filter((name) => name.startsWith(`resources.${resource}=`));
  return { kind: 'ceiling', subject: resource, isRaising, ...(own.length > 0 && { by: own }) };
}

export function atCeiling({ name, errno, args }: Call, container: WatchedContainer): Use | undefined {
  if (errno === 'EMFILE') return ceilingUse('open-files', container);
  if (errno === 'EAGAIN' && /^(?:clone|v?fork)/.test(name)) return ceilingUse('pids', container);
  const isRaising =
    errno === 'EPERM' && /^(?:set|p)rlimit/.test(name) && args[name === 'setrlimit' ? 0 : 1] === RLIMIT_NOFILE;
  return isRaising ? ceilingUse('open-files', container, true) : undefined;
}

/** Follows the share of its periods in which a container is held back by its ceiling on processor time. */
export class Throttling {
  readonly #use?: Use;
  readonly #file: string;
  #before: string;

  constructor(container: WatchedContainer) {
    this.#use = ceilingUse('cpus', container);
    this.#file = this.#use ? `${cgroupOf(container.state.pid, 'cpu')}/cpu.stat` : '/dev/null';
    this.#before = kernelText(this.#file);
  }

  /** The use, if it was held back for much of the time since this last gave an answer. */
  look(): Use | undefined {
    const now = this.#use && kernelText(this.#file);
    if (!now) return undefined;
    const count = (text: string, key: string) => Number(new RegExp(`^nr_${key} (\\d+)`, 'm').exec(text)?.[1] ?? 0);
    const [periods = 0, throttled = 0] = ['periods', 'throttled'].map(
      (key) => count(now, key) - count(this.#before, key),
    );
    if (periods < 5) return undefined;
    this.#before = now;
    return throttled / periods > 0.25 ? this.#use : undefined;
  }
}
