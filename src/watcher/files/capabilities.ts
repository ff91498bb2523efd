// The capabilities that a file asks for when it is run. Node cannot read them, and tar can.
import { spawn } from 'node:child_process';
import type { Stats } from 'node:fs';
import { CAPABILITIES } from '../../core/edits/process/capability-names.js';
import { systemProgram } from '../../system/packet-filter.js';

const HEAD_BYTES = 1024;
const MOST_KNOWN = 2048;

/** Containers of one image share its files. Any change of a capability changes the file's ctime. */
const known = new Map<string, string[]>();

/** The file capabilities of the first file in a tar archive. */
function capabilitiesInArchive(archive: Buffer): string[] {
  const head = archive.subarray(0, HEAD_BYTES);
  const key = 'SCHILY.xattr.security.capability=';
  const at = head.indexOf(key, 512) + key.length;
  if (head[156] !== 0x78 || at < key.length || at + 16 > head.length) return [];
  return CAPABILITIES.filter((_, bit) => (head.readUInt32LE(at + (bit < 32 ? 4 : 12)) >>> (bit % 32)) & 1);
}

async function headOfArchive(fd: number): Promise<Buffer> {
  const only = ['--xattrs', '--xattrs-include=security.capability', '--no-recursion', '--dereference'];
  const tar = spawn(systemProgram('tar') ?? 'tar', [...only, '-cf', '-', '-C', '/proc/self/fd', '3'], {
    stdio: ['ignore', 'pipe', 'ignore', fd],
    env: {},
  }).on('error', () => {});
  let head = Buffer.alloc(0);
  for await (const chunk of tar.stdout ?? []) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= HEAD_BYTES) break;
  }
  tar.kill('SIGKILL');
  return head;
}

/** Nothing where they could not be read. */
export async function capabilitiesOf(fd: number, { ino, size, ctimeMs }: Stats): Promise<string[] | undefined> {
  const key = `${ino} ${size} ${ctimeMs}`;
  if (known.has(key)) return known.get(key);
  const head = await headOfArchive(fd);
  if (head.length < HEAD_BYTES) return undefined;
  if (known.size >= MOST_KNOWN) known.clear();
  return known.set(key, capabilitiesInArchive(head)).get(key);
}
