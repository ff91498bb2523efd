// Where a denial wins over part of a grant. Only a clash over a capability is a conflict; the rest is settled this way.
import { type Edit, type TaggedEdit, widens } from '../core/edits/edit.js';
import { callsRestrictedBy } from '../core/edits/seccomp/rules.js';
import { sameJson } from '../core/oci/json-value.js';

export interface Cancelled {
  grant: string;
  by: string;
  text: string;
}

function lostTo(grant: Edit, denial: Edit): string | false | undefined {
  const listed = (items: readonly string[], what: string) =>
    items.length > 0 && `${[...new Set(items)].join(', ')} ${what}`;
  const among = (wanted: readonly string[] | undefined, held: readonly string[]) =>
    held.filter((one) => wanted?.includes(one) ?? true);
  const shut = callsRestrictedBy(denial);
  const blocked = denial.kind === 'deny-syscalls' ? 'stays blocked' : 'stays blocked for some arguments';
  switch (grant.kind) {
    case 'allow-syscalls':
      return listed(among(grant.names, shut), blocked);
    case 'allow-syscall-when':
      return listed(among([grant.name], shut), blocked);
    case 'unmask-paths':
      return denial.kind === 'mask-paths' && listed(among(grant.paths, denial.paths), 'stays hidden');
    case 'writable-paths':
      return denial.kind === 'read-only-paths' && listed(among(grant.paths, denial.paths), 'stays read-only');
    case 'writable-sys':
      return (
        (denial.kind === 'read-only-sys' && '/sys stays read-only') ||
        (denial.kind === 'read-only-cgroups' && '/sys/fs/cgroup stays read-only')
      );
    case 'host-namespace':
      return (
        (denial.kind === 'own-namespace' || denial.kind === 'leave-host-namespace') &&
        denial.type === grant.type &&
        `the ${grant.type} namespace stays its own`
      );
    case 'all-devices':
      return /^(?:standard|read-only|no-wildcard)-devices$/.test(denial.kind) && 'not every device is opened';
    default:
      return false;
  }
}

export function cancelledIn(edits: readonly TaggedEdit[]): Cancelled[] {
  const all = edits.filter(widens).flatMap((grant) =>
    edits.flatMap((denial) => {
      const text = denial.from !== grant.from && lostTo(grant, denial);
      return text ? [{ grant: grant.from, by: denial.from, text }] : [];
    }),
  );
  return all.filter((one, index) => all.findIndex((other) => sameJson(one, other)) === index);
}
