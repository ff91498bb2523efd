// Builds the package when npm installs or packs it from source. It must run before any dependency is there.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';

// For "npm install --global GIT_URL", npm prepares its temporary clone as a global install too. That leaves out the
// build tools, and puts a link to the clone where the package is about to be unpacked.
if (!existsSync('node_modules/esbuild')) {
  execFileSync('npm', ['ci', '--global=false', '--prefix=.', '--include=dev', '--ignore-scripts'], {
    stdio: ['ignore', 2, 2],
  });
}
const { npm_config_global_prefix: prefix, _PACOTE_NO_PREPARE_: isTemporaryClone } = process.env;
const target = `${prefix}/lib/node_modules/entitled-runc`;
if (
  isTemporaryClone &&
  lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink() &&
  realpathSync(target) === process.cwd()
) {
  unlinkSync(target);
  mkdirSync(target);
}
await import('./build.mjs');
