import { checkGlob } from '../../core/edits/apparmor-rules.js';
import { type Edit, editsOfKind, type TaggedEdit } from '../../core/edits/edit.js';
import { isUnixOnly } from '../../core/edits/egress/hooks.js';
import { caught } from '../../core/oci/refusal.js';
import type { Lifted } from './baseline.js';
import { capability, deny, type Line, toLine } from './rule.js';

/** Address families besides unix. `deny network,` would take that too, since a denial beats every allowance. */
const NETWORK_FAMILIES =
  `inet inet6 packet netlink bluetooth can tipc vsock alg rds key llc pppox xdp ax25 ipx appletalk
  x25 netrom rose atmpvc atmsvc irda nfc isdn phonet ieee802154 caif rxrpc iucv kcm qipcrtr smc ib mpls`.split(/\s+/);

/** A path as a glob for itself and all below it. One that a profile cannot spell is left to its mount. */
const treeOf = (path: string) => (!/[*?[\]{}^]/.test(path) && caught(() => [`"${checkGlob(path)}{,/**}"`]).value) || [];

function denials(edit: Edit): string[] {
  switch (edit.kind) {
    case 'forbid-capabilities':
      return [
        ...edit.capabilities.map(capability),
        ...(edit.capabilities.includes('CAP_NET_RAW')
          ? ['network inet raw', 'network inet6 raw', 'network packet']
          : []),
        ...(edit.capabilities.includes('CAP_SYS_ADMIN') ? ['mount'] : []),
      ];
    case 'deny-syscalls':
      return [
        ...(edit.names.includes('ptrace') ? ['ptrace (trace)'] : []),
        ...(edit.names.includes('mount') ? ['mount'] : []),
      ];
    case 'deny-syscall-when':
      return isUnixOnly(edit) ? NETWORK_FAMILIES.map((family) => `network ${family}`) : [];
    case 'socket-families':
      return NETWORK_FAMILIES.filter((family) => !edit.families.includes(family)).map((family) => `network ${family}`);
    // A masked path reads as empty, and programs rely on that, so only writing and running are denied.
    case 'mask-paths':
      return edit.paths.flatMap(treeOf).map((tree) => `${tree} wlx`);
    case 'read-only-paths':
      return edit.paths.flatMap(treeOf).map((tree) => `${tree} wl`);
    case 'read-only-sys':
      return ['"/sys/**" wl'];
    case 'host-proc':
      return ['"/host/proc/**" wlx'];
    default:
      return [];
  }
}

/** The second wall: AppArmor's own rules for what the edits restrict. */
export function linesFrom(edits: readonly TaggedEdit[]): Line[] {
  return edits.flatMap((edit) =>
    edit.kind === 'apparmor-rules'
      ? edit.rules.map((rule) => toLine(rule, edit.from))
      : denials(edit).map((rule) => deny(rule, edit.from)),
  );
}

/** The parts of the baseline that would stand in a grant's way. */
export function liftedBy(edits: readonly Edit[]): Lifted {
  const granted = editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities);
  const liftsAll = (kind: 'writable-paths' | 'unmask-paths') => editsOfKind(edits, kind).some((edit) => !edit.paths);
  const has = (kind: Edit['kind']) => edits.some((edit) => edit.kind === kind);
  return {
    mount: granted.includes('CAP_SYS_ADMIN'),
    tracing: granted.includes('CAP_SYS_PTRACE'),
    procWrites: liftsAll('writable-paths'),
    sysWrites: has('writable-sys'),
    kernelSecrets: liftsAll('unmask-paths'),
    hostProcesses: editsOfKind(edits, 'host-namespace').some((edit) => edit.type === 'pid'),
  };
}
