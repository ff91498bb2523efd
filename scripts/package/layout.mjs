// Where the Debian and the RPM package put the files of a standalone build.
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';

export function layOut(tree, root) {
  const copy = (from, path) => cpSync(`${tree}/${from}`, `${root}/${path}`, { recursive: true });
  for (const name of ['bin', 'libexec']) copy(name, `usr/lib/entitled-runc/${name}`);
  for (const name of ['bash-completion', 'doc', 'man', 'zsh']) copy(`share/${name}`, `usr/share/${name}`);
  copy('share/systemd/entitle-watch.service', 'usr/lib/systemd/system/entitle-watch.service');
  mkdirSync(`${root}/usr/bin`);
  for (const name of ['entitle', 'entitled-runc'])
    symlinkSync(`../lib/entitled-runc/bin/${name}`, `${root}/usr/bin/${name}`);
}
