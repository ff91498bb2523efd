// Builds dist/, which is all that bin/ needs.
import { chmodSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { execa } from 'execa';
import { buildNative, toolchain } from './native.mjs';
import { buildProbe, canBuildProbe } from './probe.mjs';
import { buildValidators } from './validators.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
process.umask(0o022);
rmSync('dist', { recursive: true, force: true });
await buildValidators();

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const common = {
  define: { VERSION: JSON.stringify(version) },
  bundle: true,
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
};

/** Sends each `import()` of what is not in the bundle through the function that src/entry/cached.ts hands it. */
const lendImport = {
  name: 'lend-import',
  setup(builder) {
    builder.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8')
        // The bundler's own way would copy each of the module's hundred members.
        .replace(/^import (?:\* as )?fs from 'node:fs';/m, "const fs = require('node:fs');")
        .replace(/(?<![\w.`])import\((?!'\.)/g, 'importModule('),
      loader: 'ts',
    }));
  },
};

await Promise.all([
  build({
    ...common,
    entryPoints: { index: 'src/index.ts', cli: 'src/entry/cli.ts', sidecar: 'src/entry/sidecar.ts' },
    outdir: 'dist',
    format: 'esm',
    splitting: true,
    packages: 'external',
  }),
  // Installed launchers call the planner by this name.
  build({ ...common, entryPoints: ['src/entry/cached.ts'], outfile: 'dist/engine.cjs', format: 'cjs' }),
  build({
    ...common,
    entryPoints: ['src/entry/planner.ts'],
    outfile: 'dist/planner-code.js',
    format: 'cjs',
    minify: true,
    plugins: [lendImport],
    banner: { js: '(function (require, importModule) {' },
    footer: { js: '})' },
  }),
  // The linter checks the types, and this only writes their declarations.
  execa('tsc', ['--noCheck'], { preferLocal: true, stdio: 'inherit' }),
]);
// Named for its processor, so that a package from one machine falls back to sh and Node on another.
if (toolchain()) await buildNative(`dist/entitled-runc-${process.arch}`);
if (canBuildProbe()) await buildProbe(`dist/entitle-probe-${process.arch}`);
await execa(process.execPath, ['scripts/code-cache.mjs'], { extendEnv: false, stderr: 'inherit' });
for (const name of readdirSync('bin')) chmodSync(`bin/${name}`, 0o755);
