// The edits that others need in order to hold. They go into the one list of edits, and no step makes them on the side, so
// the record for `exec`, the refusals, `why` and `--plain` all know of them.
import type { Spec } from '../oci/spec.js';
import type { Edit, EditOf, TaggedEdit } from './edit.js';
import { isUnixOnly, NAME_FILES } from './egress/hooks.js';
import type { Host } from './host.js';
import { Image } from './mounts/image.js';
import { grantable } from './process/capabilities.js';
import { CALLS_OF_CAPABILITY } from './seccomp/syscall-names.js';

interface Facts {
  spec: Spec;
  host: Host;
  edits: readonly Edit[];
}

function forGrant({ capabilities }: EditOf<'grant-capabilities'>, facts: Facts): Edit[] {
  const names = grantable(capabilities, facts).flatMap((name) => CALLS_OF_CAPABILITY[name] ?? []);
  return names.length ? [{ kind: 'allow-syscalls', names }] : [];
}

function forReadOnlyRoot(facts: Facts): Edit[] {
  if (facts.spec.root?.readonly) return [];
  return [
    // Through a writable mount of the root's own filesystem, a file handle would open any of its files for writing.
    { kind: 'deny-syscalls', names: ['open_by_handle_at'] },
    // The runtime remounts a root to make it read-only, which clears the flags that it had.
    ...(new Image(facts).flags.includes('nosuid') ? [{ kind: 'no-new-privileges' } as const] : []),
  ];
}

/** The container must not get to change the files that say where names lead. */
const forEgress = ({ edits }: Facts): Edit[] =>
  edits.some(isUnixOnly) ? [] : [{ kind: 'read-only-mounts', destinations: NAME_FILES }];

/** `edits`, and then those that they imply for this spec on this host. */
export function withImplied(edits: readonly TaggedEdit[], spec: Spec, host: Host): TaggedEdit[] {
  const facts = { spec, host, edits };
  const met = new Set<Edit['kind']>();
  const impliedBy = (edit: Edit): Edit[] => {
    if (edit.kind === 'grant-capabilities') return forGrant(edit, facts);
    if (met.has(edit.kind)) return [];
    met.add(edit.kind);
    return edit.kind === 'read-only-root' ? forReadOnlyRoot(facts) : edit.kind === 'egress' ? forEgress(facts) : [];
  };
  const implied = edits.flatMap((edit) =>
    impliedBy(edit).map((one) => ({ ...one, from: edit.from, impliedBy: edit.kind })),
  );
  return [...edits, ...implied];
}
