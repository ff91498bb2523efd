// A build that runs on a host without Node: the two launchers, the probe, and one executable that Bun compiles.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { execa } from 'execa';
import { buildNative, toolchain } from './native.mjs';
import { buildProbe, canBuildProbe } from './probe.mjs';
import { buildValidators } from './validators.mjs';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const bunPackage = (arch) => `@oven/bun-linux-${arch === 'arm64' ? 'aarch64' : arch}`;

/** The platform's own package is there even where npm ran no install script. */
function ownBun() {
  const found = [`node_modules/${bunPackage(process.arch)}/bin/bun`, 'node_modules/bun/bin/bun.exe'].find(existsSync);
  if (found) return found;
  throw new Error('Bun is not installed. Run: npm ci');
}

/** npm installs only this processor's Bun, so another is fetched, and held to the lock file's checksum. */
async function bunFor(arch) {
  const { version, integrity } = readJson('package-lock.json').packages[`node_modules/${bunPackage(arch)}`];
  const folder = `.cache/bun-${arch}-${version}`;
  if (!existsSync(`${folder}/bun`)) {
    mkdirSync(folder, { recursive: true });
    const { stdout: name } = await execa('npm', [
      'pack',
      '--silent',
      '--pack-destination',
      folder,
      `${bunPackage(arch)}@${version}`,
    ]);
    if (
      `sha512-${createHash('sha512')
        .update(readFileSync(`${folder}/${name}`))
        .digest('base64')}` !== integrity
    )
      throw new Error(`${folder}/${name} does not have the checksum in package-lock.json`);
    await execa('tar', ['-xf', name, '--strip-components=2', 'package/bin/bun'], { cwd: folder });
    rmSync(`${folder}/${name}`);
  }
  return `${folder}/bun`;
}

/** With `root`, the C is compiled there. Otherwise the launcher and the probe are left out where this machine lacks their tools. */
export async function buildStandalone(folder, { arch = process.arch, root } = {}) {
  rmSync(folder, { recursive: true, force: true });
  await buildValidators();
  // It runs as root in a folder that others prepared, so it must pick nothing up from there.
  const deaf = ['dotenv', 'bunfig', 'tsconfig', 'package-json'].map((file) => `--no-compile-autoload-${file}`);
  const cross =
    arch === process.arch ? [] : [`--target=bun-linux-${arch}`, `--compile-executable-path=${await bunFor(arch)}`];
  await execa(
    ownBun(),
    [
      'build',
      'src/entry/standalone.ts',
      '--compile',
      '--bytecode',
      '--minify',
      '--format=esm',
      '--splitting',
      ...deaf,
      ...cross,
    ]
      .concat('--define', `VERSION=${JSON.stringify(readJson('package.json').version)}`)
      .concat('--outfile', `${folder}/libexec/entitled-runc`),
    { stdio: ['ignore', 'ignore', 'inherit'] },
  );
  for (const name of ['bin', 'LICENSE']) cpSync(name, `${folder}/${name}`, { recursive: true });
  if (root || canBuildProbe()) await buildProbe(`${folder}/libexec/entitle-probe-${arch}`, { arch, root });
  if (root || toolchain()) await buildNative(`${folder}/bin/entitled-runc`, { arch, root });
  else
    console.error(
      `QuickJS is not here, so ${folder}/ has the sh launcher. "sudo npm run package" builds the native one`,
    );
  // The installer compares this file, and not the whole build, with the one on a node.
  await execa('sh', ['-ec', 'sha256sum bin/* libexec/* >SHA256SUMS'], { cwd: folder });
}
