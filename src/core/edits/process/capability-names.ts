import { quote, Refusal } from '../../oci/refusal.js';
import type { Spec } from '../../oci/spec.js';
import { wordsOf } from '../words.js';

/** `caps('CHOWN KILL')` is `['CAP_CHOWN', 'CAP_KILL']`. */
export function caps(names: string): string[] {
  return wordsOf(names).map((name) => `CAP_${name}`);
}

/** In the kernel's order: the index is the capability's number. */
export const CAPABILITIES = caps(`
  CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE NET_BIND_SERVICE
  NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE SYS_PACCT SYS_ADMIN
  SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL SETFCAP MAC_OVERRIDE
  MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE`);

/** What Docker gives a container. */
export const ENGINE_CAPABILITIES = caps(
  'CHOWN DAC_OVERRIDE FSETID FOWNER MKNOD NET_RAW SETGID SETUID SETFCAP SETPCAP NET_BIND_SERVICE SYS_CHROOT KILL AUDIT_WRITE',
);

const KNOWN = new Set(CAPABILITIES);

/** The usual spelling of a name in a spec. crun also takes lower case and numbers, so those must not slip past. */
export function canonicalCapability(text: string): string {
  if (KNOWN.has(text)) return text;
  if (/^\d/.test(text)) return CAPABILITIES[Number.parseInt(text, /^0\d/.test(text) ? 8 : undefined)] ?? text;
  const name = /^\w*/.exec(text.toUpperCase())?.[0] ?? '';
  return name.startsWith('CAP_') ? name : `CAP_${name}`;
}

/** A name that a person wrote in a policy or a callback: `CAP_CHOWN`, `CHOWN` or `chown`. */
export function knownCapability(text: string): string {
  const name = text.toUpperCase().replace(/^(?!CAP_)/, 'CAP_');
  if (KNOWN.has(name)) return name;
  throw new Refusal(`${quote(text)} is not a capability. Use a name from capabilities(7), such as CAP_CHOWN`);
}

export const shortName = (capability: string) => capability.slice('CAP_'.length).toLowerCase();

export const boundingSetOf = ({ process }: Spec) => (process?.capabilities?.bounding ?? []).map(canonicalCapability);
