// The RPM package of a standalone build. It has the same paths as the Debian package.
import { cpSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { execa } from 'execa';
import { layOut } from './layout.mjs';

/** `tree` is a standalone build with its share/. */
export async function buildRpm(target, tree, { version, architecture }) {
  const work = mkdtempSync(`${tmpdir()}/entitled-runc-rpm-`);
  try {
    layOut(tree, `${work}/root`);
    renameSync(`${work}/root/usr/share/zsh/vendor-completions`, `${work}/root/usr/share/zsh/site-functions`);
    const spec = readFileSync(new URL('entitled-runc.spec', import.meta.url), 'utf8');
    writeFileSync(
      `${work}/spec`,
      `%global staged ${work}/root\n%global own_version ${version.replace('-', '~')}\n${spec}`,
    );
    const macros = {
      _topdir: work,
      _dbpath: `${work}/db`,
      _rpmdir: work,
      _build_name_fmt: 'made.rpm',
      _buildhost: 'localhost',
    };
    const defined = Object.entries(macros).flatMap((pair) => ['--define', pair.join(' ')]);
    await execa('rpmbuild', ['-bb', '--target', `${architecture}-linux`, ...defined, `${work}/spec`]);
    cpSync(`${work}/made.rpm`, target);
  } finally {
    rmSync(work, { recursive: true });
  }
}
