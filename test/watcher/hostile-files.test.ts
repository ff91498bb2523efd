// The watcher, the sidecar and trials read a container's files as root, while the container changes them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { realpathSync, symlinkSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { makeCanary, SECRET } from '../../integration/harness/hostile-image.mjs';
import { scratch } from '../../integration/harness/scratch.mjs';
import { bind } from '../../integration/harness/specs.mjs';
import { nameFileText } from '../../src/runtime/sidecar/egress/names.js';
import { ImageFiles } from '../../src/trial/image-files.js';
import { WatchedContainer } from '../../src/watcher/container.js';
import { ContainerFiles } from '../../src/watcher/files/container-files.js';

test('the watcher follows no link that an ended container left in its volume', async () => {
  const folder = realpathSync(scratch({ 'volume/own/file': 'own' }));
  symlinkSync(makeCanary(folder), `${folder}/volume/link`);
  const bundle = scratch({ 'config.json': JSON.stringify({ mounts: [bind(`${folder}/volume`, '/data')] }) });
  // No process has this number.
  const files = new ContainerFiles(new WatchedContainer({ pid: 2 ** 23, status: 'stopped', bundle }));
  onTestFinished(() => files.release());
  await files.locate();
  const kinds = [];
  for (const path of ['own/file', 'link', `link/${SECRET}`]) kinds.push((await files.look(`/data/${path}`))?.kind);
  expect(kinds).toEqual(['file', 'link', undefined]);
});

test('the sidecar reads no hosts file that has become a link, lies below one, or is no regular file', () => {
  const folder = realpathSync(scratch({ 'own/hosts': 'own' }));
  const canary = makeCanary(folder);
  symlinkSync(`${canary}/${SECRET}`, `${folder}/own/link`);
  symlinkSync(canary, `${folder}/moved`);
  const paths = ['own/hosts', 'own/link', `moved/${SECRET}`, 'fifo'].map((path) => `${folder}/${path}`);
  expect([...paths, '/dev/zero'].map(nameFileText)).toEqual(['own', '', '', '', '']);
});

test("a trial reads nothing of the host's from a container that keeps swapping a folder for a link", async () => {
  const folder = realpathSync(scratch({ 'root/folder/passwd': 'own', 'host/passwd': 'host' }));
  symlinkSync(`${folder}/host`, `${folder}/root/link`);
  const swap = `const { renameSync } = require('fs'); console.log('swapping');
    for (const end = Date.now() + 60000; Date.now() < end; )
      for (const name of ['folder', 'link']) { renameSync(name, 'etc'); renameSync('etc', name); }`;
  const container = spawn(process.execPath, ['-e', swap], { cwd: `${folder}/root` });
  const ended = once(container, 'exit');
  onTestFinished(() => container.kill() && ended);
  await once(container.stdout, 'data');
  const seen = { own: 0, host: 0, undefined: 0 };
  for (const end = Date.now() + 30_000; seen.own < 200 && Date.now() < end; )
    seen[ImageFiles.ofFolder(`${folder}/root`, {}).texts.get('/etc/passwd')]++;
  expect([seen.own > 0, seen.host]).toEqual([true, 0]);
});
