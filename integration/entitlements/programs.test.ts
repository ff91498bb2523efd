// security.fs-exec, on an image whose programs are files of their own and load libraries.
import { chmodSync, copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectRefusal, inUserNamespace, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { addProgram } from '../harness/rootfs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind } from '../harness/specs.mjs';

const PLACES = [
  '/usr/bin/listed',
  '/usr/bin/other',
  '/usr/libexec/own/inner',
  '/usr/libexec/other',
  '/opt/on-path/tool',
  '/opt/tool',
];
const listing = (...paths) => paths.map((path) => `security.fs-exec=${path}`).join();
const LIST = listing('/bin/sh', '/usr/bin/link', '/usr/libexec/own');

async function bundleFor(request, args, { userns = false, edit } = {}) {
  const withPath = (spec) => {
    spec.process.env = ['PATH=/opt/on-path:/usr/bin:/bin'];
    edit?.(spec);
  };
  const bundle = makeBundle({ request, args, edit: withPath });
  const root = `${bundle.folder}/rootfs`;
  for (const place of PLACES) await addProgram(root, '/usr/bin/true', place);
  symlinkSync('listed', `${root}/usr/bin/link`);
  writeFileSync(`${root}/usr/bin/script`, '#!/bin/sh\n', { mode: 0o755 });
  return userns ? inUserNamespace(bundle) : bundle;
}

/** Those of `commands` that work. */
async function working(request, commands, options) {
  const script = commands.map((command) => `! (${command}) 2>/dev/null || echo '${command}'`).join(';');
  const { stdout, stderr, exitCode } = await (await bundleFor(request, ['/bin/sh', '-c', script], options)).run();
  expect(exitCode, stderr).toBe(0);
  return stdout.split('\n');
}

needing(CONTAINERS)('security.fs-exec', () => {
  describe.each([false, true])('in a user namespace: %s', (userns) => {
    test('only what is listed runs from the program folders and from PATH, and none of them can be changed', async () => {
      const refused = [
        ...[
          '/usr/bin/other',
          '/usr/libexec/other',
          '/opt/on-path/tool',
          '/usr/bin/script',
          '/lib64/ld-linux-x86-64.so.2 /usr/bin/other',
        ],
        ...[
          'cp /usr/bin/listed /tmp/x && /tmp/x',
          'touch /usr/bin/new',
          'touch /usr/libexec/own/new',
          ': >>/usr/bin/listed',
        ],
      ];
      const allowed = ['/usr/bin/listed', '/usr/bin/link', '/usr/libexec/own/inner', '/opt/tool', 'sh /usr/bin/script'];
      const all = [...refused, ...allowed];
      expect([await working('', all, { userns }), await working(LIST, all, { userns })]).toEqual([all, allowed]);
    });
  });

  test('nothing runs from a volume or a writable folder, even if that is listed and among the programs', async () => {
    const volume = scratch();
    copyFileSync('/usr/bin/true', `${volume}/x`);
    chmodSync(volume, 0o755);
    const edit = (spec) =>
      spec.mounts.push(
        bind(volume, '/usr/bin/volume'),
        bind(`${volume}/x`, '/usr/bin/other', 'ro'),
        bind(`${volume}/x`, '/usr/bin/new/file', 'ro'),
      );
    const all = [
      '/usr/bin/volume/x',
      '/usr/bin/new/file || : >>/usr/bin/new/file',
      '/usr/bin/other',
      '/usr/libexec/own/inner',
      'touch /usr/libexec/own/new /usr/bin/volume/new',
    ];
    const request = `${LIST},${listing('/usr/bin/volume', '/usr/bin/other')},security.fs-write=/usr/libexec/own`;
    expect([await working('', all, { edit }), await working(request, all, { edit })]).toEqual([all, all.slice(-1)]);
  });

  test('a first program and an exec that are not listed are refused in our own words', async () => {
    const remedy = /"\/usr\/bin\/other" is not on the container's list.*add security.fs-exec/;
    expectRefusal(await (await bundleFor(LIST, ['other'])).run(), remedy);
    const bundle = await (await bundleFor(LIST, ['sleep', '300'])).start();
    const exec = (program) => bundle.wrapper(['exec', bundle.id, program]);
    expect([(await exec('link')).exitCode, (await bundle.runc(['exec', bundle.id, '/usr/bin/other'])).failed]).toEqual([
      0,
      true,
    ]);
    expectRefusal(await exec('other'), remedy, 255);
  });

  test('explain warns of a file that holds many programs, and of one that is missing', async () => {
    const bundle = await bundleFor(listing('/bin/sh', '/usr/bin/none', '/usr/bin/listed'), ['sh']);
    const { warnings } = JSON.parse((await bundle.entitle(['explain', '.', '--json'])).stdout);
    expect(warnings).toEqual([
      expect.stringContaining('/bin/sh is busybox'),
      expect.stringContaining('has no /usr/bin/none'),
    ]);
  });
});
