// Builds the root filesystem that the tests copy, once.
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { which } from './programs.mjs';
import { buildRootfs, compile } from './rootfs.mjs';

export default async function setUp() {
  process.umask(0o022);
  const root = mkdtempSync(`${tmpdir()}/er-rootfs-`);
  chmodSync(root, 0o755);
  process.env.TEST_ROOTFS = root;
  if (which('busybox')) await buildRootfs(root);
  if (which('busybox') && which('gcc')) {
    await compile('probe', `${root}/bin/probe`);
    // Nobody may read it but by a capability.
    writeFileSync(`${root}/secret`, 'secret\n', { mode: process.geteuid() ? 0o600 : 0 });
  }
  return () => rmSync(root, { recursive: true, force: true });
}
