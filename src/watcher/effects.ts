// What a call does to its paths.
import { O_WRITES, WATCHED_CALLS } from './calls.js';
import type { Call } from './events.js';

const [O_CREAT, O_EXCL, O_NOFOLLOW] = [0o100n, 0o200n, process.arch === 'arm64' ? 0o100000n : 0o400000n];
const [AT_SYMLINK_NOFOLLOW, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, RENAME_EXCHANGE] = [0x100n, 0x200n, 0x400n, 2n];

/** FS_IOC_SETFLAGS and FS_IOC_FSSETXATTR, as in probe/probe.bpf.c. */
const CHANGING_REQUESTS = [0x40086602n, 0x401c5820n];

/** How a write fails because of a mount: one that is read-only, one between its two ends, or one at its place. */
export const MOUNT_ERRNOS = ['EROFS', 'EXDEV', 'EBUSY'];

function hasFlag({ name, args }: Call, flag: bigint): boolean {
  const { flags } = WATCHED_CALLS.get(name) ?? {};
  return flags !== undefined && Boolean((args[flags] ?? 0n) & flag);
}

/** Nothing for a call that only reads or asks, as access(2) does. */
export function effectOf(call: Call) {
  const { name, args } = call;
  const { effect } = WATCHED_CALLS.get(name) ?? {};
  if (name === 'ioctl' && !CHANGING_REQUESTS.includes(BigInt.asUintN(32, args[1] ?? 0n))) return undefined;
  if (effect === 'open' && name !== 'creat' && !hasFlag(call, BigInt(O_WRITES))) return undefined;
  return effect === 'change' && hasFlag(call, AT_SYMLINK_NOFOLLOW) ? 'change-link' : effect;
}

export const mayCreate = (call: Call) => call.name === 'creat' || hasFlag(call, O_CREAT);
export const removesFolder = (call: Call) => call.name === 'rmdir' || hasFlag(call, AT_REMOVEDIR);
export const exchanges = (call: Call) => hasFlag(call, RENAME_EXCHANGE);

/** Whether a link at the end of its path is followed. */
export function followsPath(call: Call): boolean {
  const effect = effectOf(call);
  return effect === 'open' ? !hasFlag(call, O_NOFOLLOW | O_EXCL) : !effect || effect === 'change';
}

export const followsSource = (call: Call) => call.name === 'linkat' && hasFlag(call, AT_SYMLINK_FOLLOW);
