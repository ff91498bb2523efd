// The Debian package of a standalone build.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { layOut } from './layout.mjs';

const OWN = new URL('debian/', import.meta.url).pathname;

/** `tree` is a standalone build with its share/. */
export async function buildDeb(target, tree, { version, architecture }) {
  const work = mkdtempSync(`${tmpdir()}/entitled-runc-deb-`);
  const write = (path, content) => {
    mkdirSync(dirname(`${work}/root/${path}`), { recursive: true });
    writeFileSync(`${work}/root/${path}`, content);
  };
  const copy = (from, path) => cpSync(from, `${work}/root/${path}`, { recursive: true });
  try {
    layOut(tree, `${work}/root`);
    copy(`${OWN}copyright`, 'usr/share/doc/entitled-runc/copyright');
    copy(`${OWN}lintian-overrides`, 'usr/share/lintian/overrides/entitled-runc');

    const control = readFileSync(`${OWN}control`, 'utf8');
    const signature = ` -- ${/^Maintainer: (.*)/m.exec(control)[1]}  ${new Date().toUTCString().replace('GMT', '+0000')}`;
    const changelog = `entitled-runc (${version}) unstable; urgency=medium\n\n  * Release ${version}.\n\n${signature}\n`;
    write('usr/share/doc/entitled-runc/changelog.gz', gzipSync(changelog, { level: 9 }));
    const inRoot = async (script) => (await execa('sh', ['-ec', script], { cwd: `${work}/root` })).stdout;
    write('DEBIAN/md5sums', `${await inRoot('find usr -type f | sort | xargs md5sum')}\n`);
    const fields = `Version: ${version}\nArchitecture: ${architecture}\nInstalled-Size: ${await inRoot('du -sk usr | cut -f 1')}\n`;
    write('DEBIAN/control', control.replace('\n', `\n${fields}`));
    for (const name of ['postinst', 'prerm', 'postrm']) copy(OWN + name, `DEBIAN/${name}`);
    // xz would take minutes on Bun.
    await execa('dpkg-deb', ['--root-owner-group', '-Zgzip', '-z6', '--build', `${work}/root`, target]);
  } finally {
    rmSync(work, { recursive: true });
  }
}
