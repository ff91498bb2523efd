// The engine's own settings with which a container without entitlements was hardened, as "suggest --plain" does.
import type { TaggedEdit } from '../core/edits/edit.js';
import { boundingSetOf, caps, ENGINE_CAPABILITIES } from '../core/edits/process/capability-names.js';
import type { Spec } from '../core/oci/spec.js';
import type { Use } from './use.js';

export const [READ_ONLY, CAP_DROP, NO_NEW_PRIVILEGES] = [
  '--read-only',
  '--cap-drop',
  '--security-opt=no-new-privileges',
];

/** Podman leaves these out by itself. */
const NOT_EVERY_ENGINES = caps('AUDIT_WRITE MKNOD NET_RAW');

/** The settings as edits that come from their flags, and the spec as it would be without them. */
export function ownSettingsOf(spec: Spec): { edits: TaggedEdit[]; without: Spec } {
  const { root, process } = spec;
  const capabilities = boundingSetOf(spec);
  const hasDropped = ENGINE_CAPABILITIES.some(
    (name) => !capabilities.includes(name) && !NOT_EVERY_ENGINES.includes(name),
  );
  const edits: TaggedEdit[] = [
    ...(root?.readonly ? [{ kind: 'read-only-root', from: READ_ONLY } as const] : []),
    ...(hasDropped ? [{ kind: 'keep-capabilities', capabilities, from: CAP_DROP } as const] : []),
    ...(process?.noNewPrivileges ? [{ kind: 'no-new-privileges', from: NO_NEW_PRIVILEGES } as const] : []),
  ];
  const bounding = hasDropped ? [...capabilities, ...ENGINE_CAPABILITIES] : capabilities;
  const without = {
    ...spec,
    root: { ...root, readonly: false },
    process: { ...process, noNewPrivileges: false, capabilities: { ...process?.capabilities, bounding } },
  };
  return { edits, without: edits.length ? without : spec };
}

export const isByOwnSettings = ({ by }: Pick<Use, 'by'>) => Boolean(by?.[0]?.startsWith('--'));
