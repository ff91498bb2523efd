// Seeded images that aim every path which the wrapper touches at a folder of the host's.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname } from 'node:path';

export const SECRET = 'canary-secret';

/** What requests name. */
const NAMED = [
  '/srv',
  '/srv/a',
  '/srv/a/b',
  '/var/db',
  '/var/run/app',
  '/tmp/a',
  '/run/lock/a',
  '/new/deep',
  '/link',
  '/link/a',
];

/** Those, their folders, /tmp and /run, and the paths that earlier releases used below those. */
export const TOUCHED = [
  ...NAMED,
  ...['/var', '/var/run', '/new', '/tmp', '/run', '/run/lock'],
  ...['/tmp', '/run', '/run/lock'].flatMap((top) => [`${top}/upper`, `${top}/work`, `${top}/upper${top}`]),
];

const MODES = [0o755, 0o700, 0o777, 0o1777, 0o2775, 0o6777, 0o702];
const ODD_NAMES = ['a,upperdir=x', 'a:b', 'a\nb', 'a b\\"', '...', '\ufffd', '\xff\xfe', 'x'.repeat(255)];

/** Gives a function that picks from a list, the same for the same seed. */
export function picker(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return (list) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return list[Math.floor((state / 2 ** 32) * list.length)];
  };
}

/** Makes the host's folder that images aim at, with a FIFO beside it for them to copy. */
export function makeCanary(folder) {
  const canary = `${folder}/canary`;
  for (const path of ['', '/a', '/lock', '/db', '/run']) {
    fs.mkdirSync(canary + path, { recursive: true });
    fs.chmodSync(canary + path, 0o777);
    fs.writeFileSync(`${canary}${path}/${SECRET}`, 'secret');
  }
  execFileSync('mkfifo', [`${folder}/fifo`]);
  return canary;
}

/** All that a change to the canary would show in. */
export const stateOf = (canary) =>
  ['', ...fs.readdirSync(canary, { recursive: true })].map((name) => {
    const { mode, uid, size, ctimeMs } = fs.lstatSync(`${canary}/${name}`);
    return [name, mode, uid, size, ctimeMs].join();
  });

/** Whether `path` of the image can be made without going through a link or a file. */
function makeWay(root, path) {
  if (path === '/') return true;
  if (!makeWay(root, dirname(path))) return false;
  const status = fs.lstatSync(root + path, { throwIfNoEntry: false });
  if (!status) fs.mkdirSync(root + path);
  return !status || status.isDirectory();
}

/** Puts something hostile at each of `paths`. `aim` is the canary's path where the image is to run. */
export function plant(root, paths, pick, canary, aim = canary) {
  const targets = [
    ...[aim, aim, `${aim}/a`, `${'../'.repeat(16)}${aim.slice(1)}`, `/srv/../..${aim}`, `/proc/1/root${aim}`],
    ...['/', '..', '.', '/etc', '/missing', '\xff\xfe'],
  ];
  const bytes = (text) => Buffer.from(text, text.includes('\xff') ? 'latin1' : 'utf8');
  for (const path of paths) {
    if (!makeWay(root, dirname(path))) continue;
    const place = root + path;
    fs.rmSync(place, { recursive: true, force: true });
    const kind = pick([
      'out',
      'out',
      'out',
      'chain',
      'chain',
      'loop',
      'folder',
      'folder',
      'odd',
      'fifo',
      'file',
      'none',
    ]);
    if (kind === 'out') fs.symlinkSync(bytes(pick(targets)), place);
    if (kind === 'chain') fs.symlinkSync(pick(['', '..']) + pick(TOUCHED), place);
    if (kind === 'loop') fs.symlinkSync(path, place);
    if (kind === 'fifo') fs.linkSync(`${canary}/../fifo`, place);
    if (kind === 'file') fs.writeFileSync(place, 'file');
    if (kind !== 'folder' && kind !== 'odd') continue;
    fs.mkdirSync(place);
    fs.chmodSync(place, pick(MODES));
    if (kind !== 'odd') continue;
    const odd = bytes(`${place}/${pick(ODD_NAMES)}`);
    if (pick([true, false])) fs.symlinkSync(aim, odd);
    else for (const work of [fs.mkdirSync, fs.chmodSync]) work(odd, 0o777);
  }
}

/** Makes `root` hostile, and returns a request for it. */
export function hostileImage(root, seed, canary, aim) {
  const pick = picker(seed);
  // As in Debian's images.
  fs.mkdirSync(`${root}/run/lock`, { recursive: true });
  fs.chmodSync(`${root}/run/lock`, 0o1777);
  const some = (list, counts) => Array.from({ length: pick(counts) }, () => pick(list));
  plant(root, some(TOUCHED, [2, 4, 8, 12]).sort(), pick, canary, aim);
  return [
    pick(['security.fs-read-only', 'security.fs-no-new-programs']),
    ...some(NAMED, [0, 1, 2, 4]).map((path) => `security.fs-write=${path}`),
    ...some(NAMED, [0, 0, 3]).flatMap((path) => [`security.fs-exec=${path}`, 'security.fs-exec=/bin/sh']),
  ].join();
}

/** A container's script, which writes wherever it can, prints each file of the canary's that it finds, and then "ran". */
export const SEARCH = `for path in ${TOUCHED.join(' ')}; do [ ! -d $path ] || touch $path/written; done 2>/dev/null
  find / -path /proc -prune -o -path /sys -prune -o -name ${SECRET} -print 2>/dev/null; echo ran`;
