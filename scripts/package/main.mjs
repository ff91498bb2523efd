// Builds the .deb, the .rpm, the tarball and the installer's image into packages/. Usage: npm run package [-- x64|arm64...]
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { targetOf } from '../compile.mjs';
import { buildStandalone } from '../standalone.mjs';
import { buildDeb } from './deb.mjs';
import { installerImage } from './image.mjs';
import { writeLicences } from './licences.mjs';
import { buildRpm } from './rpm.mjs';
import { writeShared } from './shared-files.mjs';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
process.umask(0o022);

const ROOT = '.cache/build';
const DEBIAN_NAMES = { x64: 'amd64', arm64: 'arm64' };
const RPM_NAMES = { x64: 'x86_64', arm64: 'aarch64' };
// The root has a cross compiler only for arm64.
const possible = [...new Set([process.arch, 'arm64'])];
const wanted = process.argv.length > 2 ? process.argv.slice(2) : possible;
if (process.geteuid() !== 0 || !wanted.every((arch) => possible.includes(arch) && arch in DEBIAN_NAMES)) {
  console.error(
    `This compiles in a Debian root, which needs the root user. Run: sudo npm run package [-- ${possible.join(' ')}]`,
  );
  process.exit(2);
}

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const work = mkdtempSync(`${tmpdir()}/entitled-runc-package-`);
rmSync('packages', { recursive: true, force: true });
mkdirSync('packages');
try {
  await writeShared(`${work}/share`, version);
  await writeLicences(`${work}/share/doc/entitled-runc/licences`, ROOT);
  for (const arch of wanted) {
    const architecture = DEBIAN_NAMES[arch];
    const name = `entitled-runc-${version}-linux-${architecture}`;
    const tree = `${work}/${name}`;
    await buildStandalone(tree, { arch, root: ROOT });
    cpSync(`${work}/share`, `${tree}/share`, { recursive: true });
    const files = [
      `entitled-runc_${version}_${architecture}.deb`,
      `entitled-runc-${version}-1.${RPM_NAMES[arch]}.rpm`,
      `${name}.tar.gz`,
      `entitled-runc-installer-${version}-${architecture}.tar`,
    ];
    const [deb, rpm, tarball, image] = files.map((file) => `packages/${file}`);
    await Promise.all([
      buildDeb(deb, tree, { version, architecture }),
      buildRpm(rpm, tree, { version, architecture: RPM_NAMES[arch] }),
      execa('tar', ['-czf', tarball, '--owner=0', '--group=0', '--sort=name', '-C', work, name]),
      installerImage(image, {
        tree,
        architecture,
        tag: `entitled-runc-installer:${version}`,
        busybox: `${ROOT}${targetOf(arch).top}/usr/bin/busybox`,
      }),
    ]);
    console.log([deb, rpm, tarball, image].join('\n'));
  }
} finally {
  rmSync(work, { recursive: true, force: true });
}
