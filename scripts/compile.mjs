// Runs a compiler's script in a folder, on this machine or in one of the Debian roots in .cache.
import { resolve } from 'node:path';
import { execa } from 'execa';

const TRIPLES = { x64: 'x86_64-linux-gnu', arm64: 'aarch64-linux-gnu' };

/** Where the root "build" has the files for another processor, and the words to compile for it. */
export function targetOf(arch) {
  const [triple, isOwn] = [TRIPLES[arch] ?? '*', arch === process.arch];
  const top = isOwn ? '' : `/${arch}`;
  return {
    triple,
    top,
    gcc: isOwn ? 'gcc' : `${triple}-gcc -L${top}/usr/lib/${triple}`,
    libraries: `${top}/usr/lib/${triple}`,
  };
}

export async function compile(folder, script, root) {
  const entering = ['unshare', '--mount', 'sh', '-ec', 'mount --bind . "$0/mnt"; exec chroot "$0" env -C /mnt "$@"'];
  const [program, ...args] = [...(root ? [...entering, resolve(root)] : []), 'sh', '-ec', script];
  await execa(program, args, {
    cwd: folder,
    stdio: ['ignore', 2, 2],
    extendEnv: false,
    env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' },
  });
}
