// Root filesystems from this machine's own programs, since no image can be assumed.
import { chmodSync, copyFileSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { must, PROJECT, run, which } from './programs.mjs';

export function copyInto(root, path, target = path) {
  mkdirSync(dirname(root + target), { recursive: true });
  copyFileSync(path, root + target);
}

/**
 * Copies a program with the libraries that it loads. With `from`, the program is that root's if it has one, and so is
 * each library: parts of two C libraries do not work together.
 */
export async function addProgram(root, path, target = path, from = '') {
  const source = (file) => (existsSync(from + file) ? from + file : file);
  copyInto(root, source(path), target);
  const ldd = source(path) === path ? ['ldd', path] : ['chroot', from, 'ldd', path];
  const libraries = (await run(ldd)).stdout.match(/\/\S+(?= \(0x)/g) ?? [];
  for (const library of libraries) if (!existsSync(root + library)) copyInto(root, source(library), library);
}

export async function buildRootfs(root) {
  for (const folder of ['bin', 'dev', 'etc', 'mnt', 'proc', 'run', 'srv', 'sys', 'tmp', 'var']) {
    mkdirSync(`${root}/${folder}`, { recursive: true });
  }
  for (const folder of ['srv', 'tmp']) chmodSync(`${root}/${folder}`, 0o1777);
  symlinkSync('../run', `${root}/var/run`);
  writeFileSync(`${root}/etc/passwd`, 'root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n');
  writeFileSync(`${root}/etc/group`, 'root:x:0:\nnogroup:x:65534:\n');
  await addProgram(root, which('busybox'), '/bin/busybox');
  for (const applet of (await must([which('busybox'), '--list'])).split('\n')) {
    if (applet !== 'busybox') symlinkSync('busybox', `${root}/bin/${applet}`);
  }
}

export async function compile(name, target) {
  await must(['gcc', '-static', '-O1', '-pthread', '-o', target, `${PROJECT}/integration/harness/${name}.c`]);
}
