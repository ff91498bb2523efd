// Failures at a ceiling.
import type { Resource } from '../../edits/edit.js';
import { sameJson } from '../../oci/json-value.js';
import type { Rlimit, Spec } from '../../oci/spec.js';
import { localHost } from '../../system/facts.js';
import type { TracedCall } from '../../watch/strace.js';
import type { Blame, WatchedContainer } from './container.js';

const LIMITS: Record<Resource, (spec: Spec) => unknown> = {
  memory: ({ linux }) => linux?.resources?.memory?.limit,
  cpus: ({ linux }) => linux?.resources?.cpu?.quota,
  pids: ({ linux }) => linux?.resources?.pids?.limit,
  'open-files': ({ process }) => process?.rlimits?.find(({ type }) => type === 'RLIMIT_NOFILE'),
};

/** Nothing where the spec's own limit is the one in force. */
export function blameCeiling(resource: Resource, tried: string, watched: WatchedContainer): Blame | undefined {
  if (sameJson(LIMITS[resource](watched.enforced), LIMITS[resource](watched.original))) return undefined;
  const doubled = (name: string) => name.replace(/(?<==)[\d.]+/, (amount) => String(Number(amount) * 2));
  const higher = (name: string) =>
    name.startsWith('resources.') ? `a higher ceiling, such as ${doubled(name)}` : undefined;
  return watched.blame(tried, (edit) => edit.kind === 'ceiling' && edit.resource === resource, higher);
}

export function blameLimits({ name, errno, args }: TracedCall, watched: WatchedContainer): Blame | undefined {
  if (errno === 'EMFILE') return blameCeiling('open-files', 'open another file', watched);
  if (errno === 'EAGAIN' && /^(?:clone|v?fork)/.test(name))
    return blameCeiling('pids', 'start another process or thread', watched);
  const hard = LIMITS['open-files'](watched.original) as Rlimit | undefined;
  const wanted = Number(/rlim_max=(\d+)/.exec(args)?.[1]);
  const isRaising =
    errno === 'EPERM' && args.includes('RLIMIT_NOFILE') && wanted <= (hard?.hard ?? localHost().openFilesLimit());
  return isRaising ? blameCeiling('open-files', 'raise its limit on open files', watched) : undefined;
}

/** The share of its periods in which a cgroup was held back, from its cpu.stat. */
export function throttledShare(before: string, after: string): number {
  const count = (text: string, key: string) => Number(new RegExp(`^nr_${key} (\\d+)`, 'm').exec(text)?.[1] ?? 0);
  const [periods = 0, throttled = 0] = ['periods', 'throttled'].map((key) => count(after, key) - count(before, key));
  return periods < 5 ? 0 : throttled / periods;
}
