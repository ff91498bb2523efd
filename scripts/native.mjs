// Builds the native launcher: the planner as QuickJS bytecode, and the C in src/entry/native, in one static program.
import { chmodSync, cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { execaSync } from 'execa';
import { compile, targetOf } from './compile.mjs';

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
    "export * from './src/runtime/wrapper/flags.ts'; export { NATIVE_MARK, USUAL_FOLDERS } from './src/system/find-program.ts';";
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    format: 'esm',
    platform: 'node',
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

function wordLists({ HARMLESS_COMMANDS, NATIVE_MARK, USUAL_FOLDERS, globalFlags }) {
  const known = globalFlags();
  const flags = (takesValue) => [...known.keys()].filter((name) => name && known.get(name).takesValue === takesValue);
  const lists = {
    HARMLESS_COMMANDS,
    FLAGS_WITH_VALUE: flags(true),
    SWITCHES: flags(false),
    USUAL_FOLDERS,
    NATIVE_MARK: [NATIVE_MARK.text],
  };
  return Object.entries(lists).map(
    ([name, words]) => `static const char ${name}[] = ${JSON.stringify(`${words.join('\n')}\n`)};\n`,
  );
}

export async function buildNative(
  target,
  { sanitized = false, arch = process.arch, root = toolchain() === 'root' && TEST_ROOT } = {},
) {
  const folder = mkdtempSync(`${tmpdir()}/entitled-runc-native-`);
  try {
    cpSync('src/entry/native', folder, { recursive: true });
    // Modules, so that a command loads only those that it needs.
    const { metafile } = await build({
      entryPoints: { planner: 'src/entry/native/main.ts' },
      ...{ outdir: folder, splitting: true, chunkNames: 'part[hash]', metafile: true },
      define: { ARCHITECTURE: JSON.stringify(arch) },
      ...{ bundle: true, minify: true, format: 'esm', target: 'es2023', logLevel: 'warning', plugins: [onQuickJs] },
    });
    const modules = Object.keys(metafile.outputs).map((path) => basename(path, '.js'));
    // import() needs its module's name, which is stripped with the line numbers. So one small module keeps those.
    for (const path of modules.map((name) => `${folder}/${name}.js`))
      writeFileSync(path, readFileSync(path, 'utf8').replaceAll('import("./', 'importModule("./'));
    writeFileSync(`${folder}/importer.js`, 'globalThis.importModule = (name) => import(name);');
    writeFileSync(`${folder}/all.js`, modules.map((name) => `import './${name}.js';`).join(''));
    writeFileSync(
      `${folder}/modules.h`,
      [...modules, 'importer'].map((name) => `{"${name}.js", qjsc_${name}, sizeof qjsc_${name}},\n`).join(''),
    );
    const known = await facts();
    writeFileSync(`${folder}/lists.h`, wordLists(known).join(''));
    const { gcc: compiler, libraries } = targetOf(arch);
    const gcc = `${compiler} -idirafter /usr/include ${WARNINGS} ${sanitized ? SANITIZED : HARDENED}`.replace(
      /\s+/g,
      ' ',
    );
    const isEarly = arch === 'x64' && !sanitized;
    const script = `qjsc -c -m -s -o planner.h all.js
      qjsc -c -m -o importer.h importer.js
      ${gcc} ${isEarly ? EARLY : ''} -c pass-through.c
      ${gcc} ${isEarly ? '-Wl,-e,early_entry' : ''} -o launcher launcher.c heap.c host.c pass-through.o ${libraries}/quickjs/libquickjs.a -lm`;
    await compile(folder, script, root);

    const bytes = readFileSync(`${folder}/launcher`);
    bytes.write(known.NATIVE_MARK.text, known.NATIVE_MARK.at);
    rmSync(target, { force: true });
    writeFileSync(target, bytes);
    chmodSync(target, 0o755);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
