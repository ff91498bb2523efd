// The image that generated programs run in. Its names are bytes, one for each character.
import { chmodSync, chownSync, linkSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { imageArchive } from '../harness/engines.mjs';
import { must, PROJECT } from '../harness/programs.mjs';

export const CALLS_IMAGE = 'localhost/calls:1';
export const VOLUME = '/data';

const utf8 = (text) => Buffer.from(text).toString('latin1');

/** Each has the files of `fill`. */
export const FOLDERS = [
  ...[
    '/srv/app',
    '/srv/app/stage',
    '/srv/app/public',
    '/srv/app/logs',
    '/var/lib/app',
    '/var/lib/app/data',
    '/opt/tool',
  ],
  ...['/etc', '/var', '/tmp', '/run', '/run/own', VOLUME],
  `/srv/deep${'/a'.repeat(70)}`,
  `/srv/long${'/node_modules/some-package-name'.repeat(10)}`,
  `/srv/longer${`/${'n'.repeat(250)}`.repeat(12)}`,
  ...['/srv/odd/caf\xe9', '/srv/odd/a\nb\x1b[31m', `/srv/odd/${utf8('\u009b\u202e é')}`, '/srv/odd/50%, "of"; $it'],
];

/** On a read-only root, a folder with this mode in /run is a mount of its own. */
export const LOCKS = '/run/lock';

/** From each link to the folder that it leads to. */
export const LINKS = {
  '/srv/current': ['app/public', '/srv/app/public'],
  '/var/applog': ['/srv/app/logs', '/srv/app/logs'],
  '/opt/tool/state': ['../../var/lib/app/data', '/var/lib/app/data'],
  '/etc/chain': ['/srv/current', '/srv/app/public'],
};

/** Exits with its effective user, which a setuid bit changes. */
const TINY = '#include <unistd.h>\nint main(void) { return geteuid(); }';

function fill(root, folder) {
  const at = (name) => Buffer.from(`${root}${folder}/${name}`, 'latin1');
  mkdirSync(at('empty'), { recursive: true });
  for (const name of ['file', 'spare', 'foreign']) writeFileSync(at(name), 'text');
  chownSync(at('foreign'), 5, 5);
  writeFileSync(at('script'), '#!/bin/tiny\n', { mode: 0o755 });
  linkSync(`${root}/bin/tiny`, at('program'));
  symlinkSync('/opt/tool/file', at('pointer'));
}

export async function callsArchive(host) {
  const root = `${host.folder}/calls`;
  await must(['cp', '-a', process.env.TEST_ROOTFS, root]);
  await must(['gcc', '-static', '-O1', '-o', `${root}/bin/calls`, `${PROJECT}/integration/history/calls.c`]);
  for (const name of ['tiny', 'setuid'])
    await must(['gcc', '-static', '-s', '-xc', '-o', `${root}/bin/${name}`, '-'], { input: TINY });
  chownSync(`${root}/bin/setuid`, 7, 7);
  chmodSync(`${root}/bin/setuid`, 0o4755);
  // The others have too much in them for a fresh copy of /tmp and /run.
  for (const folder of FOLDERS.filter((one) => !/^\/(?:tmp|run)/.test(one))) fill(root, folder);
  for (const folder of ['/run/own', LOCKS]) mkdirSync(root + folder);
  for (const folder of ['/tmp', '/run', '/run/own']) writeFileSync(`${root}${folder}/file`, 'text');
  chmodSync(root + LOCKS, 0o1777);
  for (const [path, [target]] of Object.entries(LINKS)) symlinkSync(target, root + path);
  return imageArchive(host, root, CALLS_IMAGE, ['calls']);
}
