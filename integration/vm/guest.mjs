// Boots a kernel with AppArmor and cgroup v2 under QEMU, with Debian 13's programs for its only filesystem.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { must, PROJECT, run } from '../harness/programs.mjs';
import { addProgram, buildRootfs, copyInto } from '../harness/rootfs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { runnable } from '../harness/specs.mjs';
import { NGINX } from '../harness/workloads.mjs';

export const GUEST = ['root', 'qemu-system-x86_64', 'cpio', 'busybox', 'gcc', 'debian-13', 'services'];

/** Each of these costs an emulator much, and no test is about them. Without them, a container starts in half the time. */
export const QUICK_KERNEL = 'mitigations=off init_on_alloc=0 norandmaps';

/** Peers as Docker's default has them, and a denial that no profile of ours knows, as its next release may have. */
export const ENGINE_DEFAULT = `profile docker-default flags=(attach_disconnected) {
  file, network, capability, deny mount, deny network alg, deny /srv/next-year w,
  signal (receive) peer=unconfined, signal peer=docker-default, ptrace peer=docker-default,
}
`;

const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** Shell that writes a file. */
export const writing = (path, text) => `printf %s ${quoted(text)} >${path}\n`;

/** Shell that writes the step's config.json. */
export function bundle({ base = 'docker-default', profile, edit, ...process }) {
  const spec = runnable(base, process);
  spec.root.path = '/rootfs';
  if (profile) spec.process.apparmorProfile = profile;
  edit?.(spec);
  return writing('config.json', JSON.stringify(spec));
}

/** The kernel's own modules for filtering packets, which it loads when it needs them. */
async function addModules(root) {
  if (process.env.TEST_KERNEL) return;
  const [version] = readdirSync(rootPath('modules'));
  for (const part of ['net/netfilter', 'net/ipv4/netfilter', 'net/ipv6/netfilter', 'lib', 'crypto', 'drivers/net']) {
    const filter = (path) => !/drivers\/net\/(?!veth)/.test(path);
    const path = `modules/${version}/kernel/${part}`;
    cpSync(rootPath(path), `${root}/lib/${path}`, { recursive: true, filter });
  }
  await must(['busybox', 'depmod', '-b', root, version]);
  mkdirSync(`${root}/sbin`, { recursive: true });
  symlinkSync('/bin/busybox', `${root}/sbin/modprobe`);
}

async function fill(root, files, steps) {
  await buildRootfs(root);
  await must(['cp', '-a', process.env.TEST_ROOTFS, `${root}/rootfs`]);
  await NGINX.install(`${root}/rootfs`);
  const debian = rootPath('debian-13');
  for (const path of [
    '/usr/sbin/runc',
    '/usr/sbin/apparmor_parser',
    '/usr/bin/crun',
    '/usr/bin/env',
    '/usr/bin/dmesg',
    '/usr/bin/nsenter',
    '/usr/bin/ip',
    '/usr/bin/strace',
    '/usr/sbin/nft',
  ]) {
    await addProgram(root, path, path, debian);
  }
  await addModules(root);
  await must(['gcc', '-static', '-o', `${root}/rootfs/bin/reach`, `${PROJECT}/integration/world/reach.c`]);
  // Debian's Node keeps parts of itself in /usr/share.
  await addProgram(root, '/usr/bin/node', undefined, debian);
  for (const folder of ['/etc/apparmor.d/abi', '/etc/apparmor.d/tunables', '/usr/share/nodejs']) {
    cpSync(debian + folder, root + folder, { recursive: true, verbatimSymlinks: true });
  }

  // The standalone build is on PATH, and the npm package is in /app.
  cpSync(`${PROJECT}/release/bin`, `${root}/release/bin`, { recursive: true });
  for (const name of readdirSync(`${PROJECT}/release/libexec`))
    await addProgram(root, `${PROJECT}/release/libexec/${name}`, `/release/libexec/${name}`, debian);
  const packages = await must(['npm', 'ls', '--omit=dev', '--all', '--parseable'], { cwd: PROJECT, env: process.env });
  const own = ['bin', 'dist', 'package.json', 'integration/world'].map((name) => `${PROJECT}/${name}`);
  for (const path of [...own, ...packages.split('\n').slice(1)]) {
    cpSync(path, `${root}/app${path.slice(PROJECT.length)}`, { recursive: true });
  }
  copyInto(root, `${PROJECT}/integration/vm/init.sh`, '/init');
  const scripts = steps.map((script, index) => [`/steps/${1000 + index}`, script]);
  for (const [path, text] of [...Object.entries(files), ...scripts]) {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, text);
  }
}

/**
 * Runs shell scripts in the guest, in order and each in a folder of its own. Returns what each printed, by name.
 * `addMore` gets the guest's root, for what is not a text file.
 */
export async function boot(files, steps, addMore, kernelWords = '') {
  const folder = mkdtempSync(`${tmpdir()}/er-guest-`);
  try {
    await fill(`${folder}/root`, files, Object.values(steps));
    await addMore?.(`${folder}/root`);
    await must(['sh', '-c', 'find . -print0 | cpio --null --quiet -o -H newc -R 0:0 >../initramfs'], {
      cwd: `${folder}/root`,
    });
    const kernel = process.env.TEST_KERNEL ?? rootPath('vmlinuz');
    // One processor: a guest with two emulated ones has locked up. Bun needs Nehalem's instructions.
    const machine = ['-m', '2048', '-smp', '1', '-cpu', 'Nehalem', '-nic', 'none', '-nographic', '-no-reboot'];
    const images = [
      '-kernel',
      kernel,
      '-initrd',
      `${folder}/initramfs`,
      '-append',
      `console=ttyS0 loglevel=1 panic=-1 log_buf_len=4M ${QUICK_KERNEL} ${kernelWords}`,
    ];
    const { all } = await run(['qemu-system-x86_64', ...machine, ...images], { all: true, timeout: 1_400_000 });
    // QEMU exits 0 whatever happened inside.
    if (!/^FINISHED/m.test(all)) throw new Error(`the guest did not finish:\n${all.slice(-3000)}`);
    const outputs = [...all.matchAll(/STEP \d+ (\S*)/g)].map(([, encoded]) =>
      Buffer.from(encoded, 'base64').toString().trim(),
    );
    return Object.fromEntries(Object.keys(steps).map((name, index) => [name, outputs[index]]));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
