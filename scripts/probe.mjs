// Builds the eBPF probe and its loader, in src/watch/probe, into one static program.
import { chmodSync, cpSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { execa } from 'execa';

const NEEDED = ['/usr/bin/clang', '/usr/bin/gcc', '/usr/sbin/bpftool', '/usr/include/bpf/libbpf.h'];

export const canBuildProbe = () => process.arch === 'x64' && NEEDED.every(existsSync);

const SCRIPT = `clang -target bpf -D__x86_64__ -I/usr/include/x86_64-linux-gnu -O2 -g -Wall -Werror -fdebug-prefix-map="$PWD"=. -c probe.bpf.c
  bpftool gen object probe.o probe.bpf.o
  bpftool gen skeleton probe.o name probe >probe.skel.h
  echo '#include <asm/unistd.h>' | gcc -dM -E - | sed -n 's/^#define __NR_\\([a-z0-9_]*\\) \\([0-9]*\\)$/[\\2] = "\\1",/p' >call-names.h
  gcc -std=gnu17 -Wall -Wextra -Wshadow -Werror -O2 -D_FORTIFY_SOURCE=3 -fstack-protector-strong -static -s -o loader loader.c \\
    -lbpf -lelf -lz $(ls /usr/lib/*/libzstd.a 2>/dev/null)`;

export async function buildProbe(target) {
  const folder = mkdtempSync(`${tmpdir()}/entitled-runc-probe-`);
  try {
    cpSync('src/watch/probe', folder, { recursive: true });
    await execa('sh', ['-ec', SCRIPT], {
      cwd: folder,
      stdio: ['ignore', 2, 2],
      extendEnv: false,
      env: { PATH: '/usr/sbin:/usr/bin' },
    });
    rmSync(target, { force: true });
    cpSync(`${folder}/loader`, target);
    chmodSync(target, 0o755);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
