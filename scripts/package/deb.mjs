// The Debian package of a standalone build.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';

const HOME = 'usr/lib/entitled-runc';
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
    for (const name of ['bin', 'libexec']) copy(`${tree}/${name}`, `${HOME}/${name}`);
    for (const name of ['bash-completion', 'doc', 'man', 'zsh']) copy(`${tree}/share/${name}`, `usr/share/${name}`);
    copy(`${tree}/share/systemd/entitle-watch.service`, 'usr/lib/systemd/system/entitle-watch.service');
    copy(`${OWN}copyright`, 'usr/share/doc/entitled-runc/copyright');
    copy(`${OWN}lintian-overrides`, 'usr/share/lintian/overrides/entitled-runc');
    mkdirSync(`${work}/root/usr/bin`);
    for (const name of ['entitle', 'entitled-runc'])
      symlinkSync(`../lib/entitled-runc/bin/${name}`, `${work}/root/usr/bin/${name}`);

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
