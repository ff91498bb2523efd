// The licences of all that the packages link or bundle.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';

/** By Debian's package, where it goes. */
const FROM_DEBIAN = {
  libquickjs: 'the native launcher',
  libc6: 'the native launcher and the probe',
  'libgcc-s1': 'the native launcher and the probe',
  'libbpf-dev': 'the probe',
  'libelf-dev': 'the probe',
  'zlib1g-dev': 'the probe',
  'libzstd-dev': 'the probe',
  'busybox-static': "the installer's image",
};

/** These are in the programs too, though only the build needs them installed. */
const ALSO_BUNDLED = ['ajv', '@noble/hashes'];

const BUN = `libexec/entitled-runc contains Bun, which is under the MIT licence. Bun links JavaScriptCore, which is under the LGPL 2, and
further libraries. LICENSE.md in Bun's source lists them, and says how to link another JavaScriptCore: https://github.com/oven-sh/bun`;

export async function writeLicences(folder, root) {
  mkdirSync(folder, { recursive: true });
  const rows = [];
  for (const [name, where] of Object.entries(FROM_DEBIAN)) {
    const { stdout } = await execa('chroot', [root, 'cat', `/usr/share/doc/${name}/copyright`]);
    writeFileSync(`${folder}/${name}.txt`, `${stdout}\n`);
    // biome-ignore lint/suspicious/noTemplateCurlyInString: this is dpkg-query's own format
    const source = await execa('chroot', [root, 'dpkg-query', '-W', '-f', '${source:Package} ${source:Version}', name]);
    rows.push(`${name}.txt: in ${where}. Its source is Debian 13's ${source.stdout}.`);
  }
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const bundled = Object.entries(packages).filter(
    ([path, { dev }]) => path && (!dev || ALSO_BUNDLED.includes(path.slice('node_modules/'.length))),
  );
  for (const [path, { version, license }] of bundled) {
    const name = `npm-${path.split('node_modules/').at(-1).replace('@', '').replace('/', '-')}-${version}.txt`;
    const file = readdirSync(path).find((one) => /^licen[cs]e/i.test(one));
    if (file) copyFileSync(`${path}/${file}`, `${folder}/${name}`);
    else
      writeFileSync(
        `${folder}/${name}`,
        `Its package.json names the licence ${license}, and it ships no text of that.\n`,
      );
    rows.push(`${name}: ${license}`);
  }
  writeFileSync(
    `${folder}/README`,
    `${BUN}\nThe version is ${packages['node_modules/bun'].version}.\n\n${rows.join('\n')}\n`,
  );
}
