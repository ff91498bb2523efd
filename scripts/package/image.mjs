// The image that installs the standalone build on a cluster's nodes, as an archive that docker, podman and ctr load.
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { execa } from 'execa';

/** All that install-node and the manifests run. */
const PROGRAMS = ['chroot', 'cmp', 'cp', 'mkdir', 'mv', 'rm', 'rmdir', 'sh', 'sleep'];

const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** `tree` is a standalone build, and `busybox` a static one for the same processor. */
export async function installerImage(target, { tree, busybox, architecture, tag }) {
  const work = mkdtempSync(`${tmpdir()}/entitled-runc-image-`);
  try {
    mkdirSync(`${work}/root/bin`, { recursive: true });
    cpSync(busybox, `${work}/root/bin/busybox`);
    for (const name of PROGRAMS) symlinkSync('busybox', `${work}/root/bin/${name}`);
    cpSync(tree, `${work}/root/release`, { recursive: true });
    cpSync(new URL('../../examples/kubernetes/install-node', import.meta.url), `${work}/root/install-node`);
    await execa('tar', ['-cf', 'layer.tar', '--owner=0', '--group=0', '--sort=name', '-C', 'root', '.'], { cwd: work });
    const config = JSON.stringify({
      os: 'linux',
      architecture,
      config: { Cmd: ['/install-node'], Env: ['PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin'] },
      rootfs: { type: 'layers', diff_ids: [`sha256:${digestOf(readFileSync(`${work}/layer.tar`))}`] },
    });
    const name = `${digestOf(config)}.json`;
    writeFileSync(`${work}/${name}`, config);
    writeFileSync(`${work}/manifest.json`, JSON.stringify([{ Config: name, RepoTags: [tag], Layers: ['layer.tar'] }]));
    await execa('tar', ['-cf', resolve(target), 'manifest.json', name, 'layer.tar'], { cwd: work });
  } finally {
    rmSync(work, { recursive: true });
  }
}
