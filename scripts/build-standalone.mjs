// Builds release/, which runs on a host without Node: the two launchers, and one executable that Bun compiles.
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { buildNative, toolchain } from './native.mjs';
import { buildProbe, canBuildProbe } from './probe.mjs';
import { buildValidators } from './validators.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
process.umask(0o022);

// The platform's own package is there even where npm ran no install script.
const platform = `linux-${process.arch === 'arm64' ? 'aarch64' : process.arch}`;
const bun = [`node_modules/@oven/bun-${platform}/bin/bun`, 'node_modules/bun/bin/bun.exe'].find(existsSync);
if (!bun) {
  console.error('Bun is not installed. Run: npm ci');
  process.exit(1);
}

rmSync('release', { recursive: true, force: true });
await buildValidators();
const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
// It runs as root in a folder that others prepared, so it must pick nothing up from there.
const deaf = ['dotenv', 'bunfig', 'tsconfig', 'package-json'].map((file) => `--no-compile-autoload-${file}`);
await execa(
  bun,
  ['build', 'src/entry/standalone.ts', '--compile', '--bytecode', '--minify', '--format=esm', '--splitting', ...deaf]
    .concat('--define', `VERSION=${JSON.stringify(version)}`)
    .concat('--outfile', 'release/libexec/entitled-runc'),
  { stdio: 'inherit' },
);
for (const name of ['bin', 'LICENSE']) cpSync(name, `release/${name}`, { recursive: true });
if (canBuildProbe()) await buildProbe(`release/libexec/entitle-probe-${process.arch}`);
if (toolchain()) await buildNative('release/bin/entitled-runc');
else
  console.error(
    "QuickJS is not here, so release/ has the sh launcher. Install Debian 13's quickjs and libquickjs, or run: sudo npm test",
  );
// The installer compares this file, and not the whole build, with the one on a node.
await execa('sh', ['-ec', 'sha256sum bin/* libexec/* >SHA256SUMS'], { cwd: 'release' });
