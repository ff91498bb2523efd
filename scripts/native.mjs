// Builds the native launcher: the planner as QuickJS bytecode, and the C in src/entry/native, in one static program.
import { chmodSync, cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { execa, execaSync } from 'execa';

const HEADER = '/usr/include/quickjs/quickjs.h';
const TEST_ROOT = '.cache/debian-13';

const WARNINGS = '-std=gnu17 -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Werror';
const HARDENED = `-O2 -D_FORTIFY_SOURCE=3 -fstack-protector-strong -fstack-clash-protection -ftrivial-auto-var-init=zero
  -fPIE -static-pie -Wl,-z,relro,-z,now,-z,noexecstack,--gc-sections -s`;
// The C library has not set up a stack guard yet, and cannot be called.
const EARLY = '-DEARLY_ENTRY -ffreestanding -fno-stack-protector -ftrivial-auto-var-init=uninitialized';
const SANITIZED = '-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all';

/** Where QuickJS and a compiler are: on this machine, in the tests' Debian root, or nowhere. */
export function toolchain() {
  const works = (program, ...args) => !execaSync(program, args, { reject: false }).failed;
  // Other distributions have an older QuickJS, which lacks what the planner uses.
  const isRecent = () => works('/usr/bin/qjs', '-e', '[].toSorted(); "".toWellFormed()');
  if ([HEADER, '/usr/bin/qjsc', '/usr/bin/gcc', '/usr/include/stdio.h'].every(existsSync) && isRecent())
    return 'machine';
  return process.geteuid() === 0 && existsSync(`${TEST_ROOT}.packages`) && existsSync(TEST_ROOT + HEADER)
    ? 'root'
    : undefined;
}

const onQuickJs = {
  name: 'on-quickjs',
  setup(builder) {
    builder.onLoad({ filter: /\/system\/machine\.ts$/ }, () => ({
      contents: "export { quickjs as machine } from './quickjs.js';",
      loader: 'ts',
    }));
  },
};

/** What the C must know, from the source that the planner has it from. */
async function facts() {
  const contents =
    "export * from './src/wrapper/flags.ts'; export { NATIVE_MARK } from './src/system/find-program.ts';";
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    format: 'esm',
    platform: 'node',
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

function wordLists({ HARMLESS_COMMANDS, globalFlags }) {
  const known = globalFlags();
  const flags = (takesValue) => [...known.keys()].filter((name) => name && known.get(name).takesValue === takesValue);
  const lists = { HARMLESS_COMMANDS, FLAGS_WITH_VALUE: flags(true), SWITCHES: flags(false) };
  return Object.entries(lists).map(
    ([name, words]) => `static const char ${name}[] = ${JSON.stringify(`${words.join('\n')}\n`)};\n`,
  );
}

export async function buildNative(target, { sanitized = false } = {}) {
  const folder = mkdtempSync(`${tmpdir()}/entitled-runc-native-`);
  try {
    cpSync('src/entry/native', folder, { recursive: true });
    // A module: in one large function, QuickJS takes quadratic time to make the closures.
    await build({
      entryPoints: ['src/entry/native/main.ts'],
      outfile: `${folder}/planner.js`,
      define: { ARCHITECTURE: JSON.stringify(process.arch) },
      ...{ bundle: true, minify: true, format: 'esm', target: 'es2023', logLevel: 'warning', plugins: [onQuickJs] },
    });
    const known = await facts();
    writeFileSync(`${folder}/lists.h`, wordLists(known).join(''));
    const gcc = `gcc ${WARNINGS} ${sanitized ? SANITIZED : HARDENED}`.replace(/\s+/g, ' ');
    const isEarly = process.arch === 'x64' && !sanitized;
    const script = `qjsc -c -m -s -N planner_code -o planner.h planner.js
      ${gcc} ${isEarly ? EARLY : ''} -c pass-through.c
      ${gcc} ${isEarly ? '-Wl,-e,early_entry' : ''} -o launcher launcher.c host.c pass-through.o /usr/lib/*/quickjs/libquickjs.a -lm`;
    const inRoot = [
      'unshare',
      '--mount',
      'sh',
      '-ec',
      'mount --bind . "$0/mnt"; exec chroot "$0" env -C /mnt "$@"',
      resolve(TEST_ROOT),
    ];
    const [program, ...args] = [...(toolchain() === 'root' ? inRoot : []), 'sh', '-ec', script];
    await execa(program, args, {
      cwd: folder,
      stdio: ['ignore', 2, 2],
      extendEnv: false,
      env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' },
    });

    const bytes = readFileSync(`${folder}/launcher`);
    bytes.write(known.NATIVE_MARK.text, known.NATIVE_MARK.at);
    rmSync(target, { force: true });
    writeFileSync(target, bytes);
    chmodSync(target, 0o755);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
