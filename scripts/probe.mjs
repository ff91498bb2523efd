// Builds the eBPF probe and its loader, in src/watcher/probe, into one static program.
import { chmodSync, cpSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { compile, targetOf } from './compile.mjs';

const NEEDED = ['/usr/bin/clang', '/usr/bin/gcc', '/usr/sbin/bpftool', '/usr/include/bpf/libbpf.h'];

const MACROS = { x64: '__x86_64__', arm64: '__aarch64__' };

export const canBuildProbe = () => process.arch in MACROS && NEEDED.every(existsSync);

function scriptFor(arch) {
  const { gcc, triple, libraries } = targetOf(arch);
  return `clang -target bpf -D${MACROS[arch]} -I/usr/include/${triple} -I/usr/${triple}/include -O2 -g -Wall -Werror -fdebug-prefix-map="$PWD"=. -c probe.bpf.c
  bpftool gen object probe.o probe.bpf.o
  bpftool gen skeleton probe.o name probe >probe.skel.h
  echo '#include <asm/unistd.h>' | ${gcc} -dM -E - | sed -nE '/_(syscalls|arch_specific_syscall) /d; s/^#define __NR_([a-z0-9_]+) .*/[__NR_\\1] = "\\1",/p' >call-names.h
  ${gcc} -idirafter /usr/include -std=gnu17 -Wall -Wextra -Wshadow -Werror -O2 -D_FORTIFY_SOURCE=3 -fstack-protector-strong -static -s -o loader loader.c \\
    -lbpf -lelf -lz $(ls ${libraries}/libzstd.a 2>/dev/null)`;
}

export async function buildProbe(target, { arch = process.arch, root } = {}) {
  const folder = mkdtempSync(`${tmpdir()}/entitled-runc-probe-`);
  try {
    cpSync('src/watcher/probe', folder, { recursive: true });
    await compile(folder, scriptFor(arch), root);
    rmSync(target, { force: true });
    cpSync(`${folder}/loader`, target);
    chmodSync(target, 0o755);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
