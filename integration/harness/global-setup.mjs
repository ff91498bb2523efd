// Builds, once, the root filesystem that the tests copy, and the stand-ins for Debian 13's programs.
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { which } from './programs.mjs';
import { buildRootfs, compile } from './rootfs.mjs';
import { writeStandIn } from './roots.mjs';

export default async function setUp() {
  process.umask(0o022);
  const folder = mkdtempSync(`${tmpdir()}/er-shared-`);
  chmodSync(folder, 0o755);
  const root = `${folder}/rootfs`;
  Object.assign(process.env, { TEST_ROOTFS: root, TEST_STAND_INS: folder });
  for (const name of ['crun', 'containerd', 'apparmor_parser']) writeStandIn(`${folder}/${name}`, name);
  if (which('busybox')) await buildRootfs(root);
  if (which('busybox') && which('gcc')) {
    await compile('probe', `${root}/bin/probe`);
    // Nobody may read it but by a capability.
    writeFileSync(`${root}/secret`, 'secret\n', { mode: process.geteuid() ? 0o600 : 0 });
  }
  return () => rmSync(folder, { recursive: true, force: true });
}
