// Whatever an image holds, the wrapper neither reaches the host's files for it nor tells the runtime to. The kernel is the judge.
import { lstatSync, mkdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { hostileImage, makeCanary, picker, plant, stateOf, TOUCHED } from '../../integration/harness/hostile-image.mjs';
import { scratch } from '../../integration/harness/scratch.mjs';
import { bind } from '../../integration/harness/specs.mjs';
import { checkHostAccess } from '../../src/core/edits/host-access.js';
import { runSteps } from '../../src/core/edits/steps.js';
import { isWithin } from '../../src/core/oci/paths.js';
import { enforce, localHost } from '../../src/index.js';
import { beneath } from '../../src/system/beneath.js';
import { orRefusal } from '../support/host.js';

const IMAGES = Number(process.env.TEST_IMAGES ?? 2000);
const { files, ...machine } = localHost();

/** Plans a start and makes its folders, as the wrapper does. Each look at a file must stay inside the image. */
function start(root, request) {
  const inside = (look, folderOf) => (path, most) => {
    if (path !== root) expect(realpathSync(folderOf(path))).toBe(folderOf(path));
    expect(isWithin(path, root), path).toBe(true);
    return look(path, most);
  };
  const folders = new Map();
  const host = {
    ...machine,
    mountOptions: () => [],
    makeFolder: (path, like) => folders.set(path, like),
    files: {
      status: inside(files.status, (path) => (folders.has(dirname(path)) ? root : dirname(path))),
      target: inside(files.target, dirname),
      names: inside(files.names, (path) => (folders.has(path) ? root : path)),
    },
  };
  const spec = orRefusal(() => enforce({ root: { path: root } }, request, { host }).spec);
  if (!spec) return undefined;
  const { mounts = [] } = spec;
  beneath('/', (tree) => folders.forEach((like, path) => void tree.makeFolder(path, like)));

  const binds = mounts.filter(({ type }) => type === 'bind');
  // The source leads to the same place before any mount is made, and after those that come before it.
  for (const { source, destination } of binds) expect(realpathSync(source)).toBe(root + destination);
  expect(mounts.slice(0, binds.length)).toEqual(binds);
  for (const { source, options } of mounts.slice(binds.length)) expect([source, ...options].join()).not.toContain('/');
  const writable = (some) =>
    some.filter(({ options }) => !options.includes('ro')).map(({ destination }) => destination);
  return { binds: writable(binds), writable: writable(mounts) };
}

test(`${IMAGES} hostile images reach nothing of the host's, on their first start or their second`, () => {
  const folder = realpathSync(scratch());
  const canary = makeCanary(folder);
  const before = stateOf(canary);
  const counts = { started: 0, changed: 0 };
  for (let seed = 0; seed < IMAGES; seed++) {
    const root = `${folder}/image-${seed}`;
    const request = hostileImage(root, seed, canary);
    const first = start(root, request);
    if (first) counts.started++;
    // The container may change whatever lies in a folder that stays writable.
    const open = TOUCHED.filter((path) => first?.binds.some((top) => path !== top && isWithin(path, top)));
    const pick = picker(seed + IMAGES);
    if (open.length) {
      counts.changed++;
      plant(root, [pick(open), pick(open)], pick, canary);
      const gained = start(root, request)?.writable.filter(
        (path) => !first.writable.some((top) => isWithin(path, top)),
      );
      expect(gained ?? [], `seed ${seed}`).toEqual([]);
    }
    rmSync(root, { recursive: true });
  }
  expect(stateOf(canary)).toEqual(before);
  expect(counts.started).toBeGreaterThan(IMAGES / 2);
  expect(counts.changed).toBeGreaterThan(IMAGES / 4);
});

test('no folder is made through a link that appears after the plan', () => {
  const folder = realpathSync(scratch({ 'root/keep': '' }));
  const canary = makeCanary(folder);
  symlinkSync(canary, `${folder}/root/new`);
  for (const path of ['/new', '/new/deep'])
    expect(() => beneath('/', (tree) => tree.makeFolder(`${folder}/root${path}`, { mode: 0o777 }))).toThrow(
      /not a folder/,
    );
  expect(lstatSync(`${canary}/deep`, { throwIfNoEntry: false })).toBeUndefined();
});

function checked(original, change, facts = {}) {
  const { run } = runSteps({}, original, [], { ...machine, files, ...facts });
  return () =>
    run('a step', (step) => {
      change(step.spec);
      checkHostAccess(step);
    });
}

test('the check on the finished spec refuses whatever a later step might add', () => {
  const root = realpathSync(scratch({ 'srv/keep': '' }));
  mkdirSync(`${root}/\ufffd`);
  symlinkSync('/etc', `${root}/link`);
  const own = (path, ...options) => bind(root + path, path, ...options);
  const tmpfs = (...options) => ({ destination: '/tmp', type: 'tmpfs', source: 'tmpfs', options });
  const adding = (...mounts) => checked({ root: { path: root } }, (spec) => Object.assign(spec, { mounts }));
  expect(adding(own('/srv'), tmpfs('mode=755'))).not.toThrow();
  for (const mounts of [
    [own('/link')],
    [own('/link/passwd')],
    [own('/missing')],
    [own('/srv/../link')],
    [own('/\ud800')],
    [own('/srv', 'rshared')],
    [tmpfs('mode=755'), own('/srv')],
    [bind(`${root}/srv`, '/other')],
    [bind('/etc', '/etc')],
    [tmpfs()],
    [tmpfs('mode=755', 'bind')],
    [{ ...tmpfs('mode=755', `lowerdir=${root}`), type: 'overlay' }],
  ])
    expect(adding(...mounts), JSON.stringify(mounts)).toThrow(/could (?:lead out of the image|open the host's files)/);
  expect(checked({ root: { path: root } }, (spec) => Object.assign(spec.root, { path: '/' }))).toThrow(/root.path/);
});

test("a nodev root is not made read-only where a node in the image would then open a device of the host's", () => {
  const root = realpathSync(scratch());
  const starting = (flags, rule, bounding = []) => {
    const spec = {
      root: { path: root },
      process: { capabilities: { bounding } },
      linux: { resources: { devices: [rule] } },
    };
    const facts = { mountOptions: () => flags, isRootless: () => false };
    return checked(spec, (edited) => Object.assign(edited.root, { readonly: true }), facts);
  };
  const disks = { allow: true, type: 'b', major: 8, access: 'rwm' };
  expect(starting(['nodev'], disks)).toThrow(/loses its flag nodev/);
  expect(starting([], disks)).not.toThrow();
  expect(starting(['nodev'], disks, ['CAP_MKNOD'])).not.toThrow();
  expect(starting(['nodev'], { ...disks, access: 'm' })).not.toThrow();
});
