import { mkdirSync, readlinkSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { run, WRAPPER } from '../harness/programs.mjs';
import { mockEngine } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, bind, ENGINE_SPECS, withoutNamespace } from '../harness/specs.mjs';

const PIDS = 'link:/proc/self/ns/pid';
const SYS_FILE = 'write:/sys/class/net/lo/mtu';
const mounting =
  (...mounts) =>
  (spec) =>
    spec.mounts.push(...mounts);

function withDevice(spec) {
  spec.linux.devices.push({ path: '/dev/extra', type: 'c', major: 1, minor: 11, fileMode: 0o666 });
  spec.linux.resources.devices.push({ allow: true, type: 'c', major: 1, minor: 11, access: 'rwm' });
}

needing(CONTAINERS, 'unshare')('the host family', () => {
  test('host.devices.none leaves the standard devices only', async () => {
    const questions = ['device:1:11', 'read:/dev/extra', 'write:/dev/null', SYS_FILE, 'mount'];
    const options = { base: 'docker-privileged', edit: withDevice };
    expect(Object.values(await observe(questions, options))).toEqual(['ok', 'ok', 'ok', 'ok', 'ok']);
    expect(Object.values(await observe(questions, { ...options, request: 'host.devices.none' }))).toEqual([
      'EPERM',
      'ENOENT',
      'ok',
      'EROFS',
      'EPERM',
    ]);
  });

  test("host.devices.none refuses a volume by name, even at one of an engine's own destinations", async () => {
    const file = `${scratch({ hosts: '' })}/hosts`;
    const edit = mounting(bind(file, '/etc/hosts'));
    expect((await makeBundle({ edit }).run()).exitCode).toBe(0);
    expectRefusal(
      await makeBundle({ edit, request: 'host.devices.none' }).run(),
      new RegExp(`${file}" at "/etc/hosts"`),
    );
  });

  test('host.devices.view makes volumes, their submounts and added devices read-only', async () => {
    const volume = scratch({ 'sub/file': '' });
    const questions = ['write:/volume/new', 'write:/volume/sub/new', 'write:/dev/extra', 'read:/dev/extra'];
    const ask = async (request) => {
      const edit = (spec) => [withDevice(spec), spec.mounts.push(bind(volume, '/volume'))];
      const { root, folder, id, env } = makeBundle({
        base: 'docker-privileged',
        request,
        edit,
        args: ['probe', ...questions],
      });
      const script = 'mount -t tmpfs sub "$0/sub" && exec "$@"';
      const { stdout } = await run(
        ['unshare', '-m', 'sh', '-c', script, volume, WRAPPER, '--root', root, 'run', '-b', folder, id],
        { env },
      );
      return Object.values(answers(stdout));
    };
    expect(await ask('')).toEqual(['ok', 'ok', 'ok', 'ok']);
    expect(await ask('host.devices.view')).toEqual(['EROFS', 'EROFS', 'EPERM', 'ok']);
  });

  test.each(ENGINE_SPECS.filter((base) => base !== 'docker-privileged'))(
    'host.devices.mount mounts, on %s',
    async (base) => {
      expect(await observe(['mount'], { base })).toEqual({ mount: 'EPERM' });
      const got = await observe(['mount', 'device:1:11'], { base, request: 'host.devices.mount', policy: ALLOW_ALL });
      expect(got).toEqual({ mount: 'ok', 'device:1:11': 'EPERM' });
    },
  );

  test("host.devices.admin opens every device and /sys, and leaves the user's read-only volume", async () => {
    const questions = ['device:1:11', SYS_FILE, 'line:/proc/timer_list', 'write:/volume/new'];
    const options = { policy: ALLOW_ALL, edit: mounting(bind(scratch(), '/volume', 'ro')) };
    expect(Object.values(await observe(questions, options))).toEqual(['EPERM', 'EROFS', 'empty', 'EROFS']);
    expect(Object.values(await observe(questions, { ...options, request: 'host.devices.admin' }))).toEqual([
      'ok',
      'ok',
      expect.stringMatching(/^Timer List/),
      'EROFS',
    ]);
  });

  test('host.processes.none gives a namespace of its own', async () => {
    const edit = (spec) => withoutNamespace(spec, 'pid');
    expect(await observe([PIDS], { edit })).toEqual({ [PIDS]: readlinkSync('/proc/self/ns/pid') });
    expect((await observe([PIDS], { edit, request: 'host.processes.none' }))[PIDS]).not.toBe(
      readlinkSync('/proc/self/ns/pid'),
    );
  });

  test.each(['docker-default', 'docker-privileged'])(
    "host.processes.view reads the host's /proc, masked, on %s",
    async (base) => {
      const questions = [
        `read:/host/proc/${process.pid}/status`,
        `read:/proc/${process.pid}/status`,
        'line:/host/proc/timer_list',
        'write:/host/proc/sys/kernel/hostname',
      ];
      expect((await observe(questions, { base }))[questions[0]]).toBe('ENOENT');
      expect(
        Object.values(await observe(questions, { base, request: 'host.processes.view', policy: ALLOW_ALL })),
      ).toEqual(['ok', 'ENOENT', 'empty', 'EROFS']);
    },
  );

  test.each(['host.processes.admin', 'host.processes.all'])("%s shares the host's namespace", async (request) => {
    expect((await observe([PIDS], {}))[PIDS]).not.toBe(readlinkSync('/proc/self/ns/pid'));
    expect(await observe([PIDS], { request, policy: ALLOW_ALL })).toEqual({
      [PIDS]: readlinkSync('/proc/self/ns/pid'),
    });
  });

  test("host.mounts.safe refuses system folders and engines' sockets, however they are named", async () => {
    const folder = scratch();
    symlinkSync('/etc', `${folder}/innocent`);
    mkdirSync(`${folder}/sockets`);
    await mockEngine(`${folder}/sockets/docker.sock`);
    for (const source of [
      '/',
      '/usr/bin',
      '/tmp/../etc',
      `${folder}/innocent`,
      `${folder}/sockets/docker.sock`,
      `${folder}/sockets`,
    ]) {
      const edit = mounting(bind(source, '/outside', 'ro'));
      expect((await makeBundle({ edit }).run()).exitCode).toBe(0);
      expectRefusal(
        await makeBundle({ edit, request: 'host.mounts.safe' }).run(),
        /host.mounts.safe: .* at "\/outside" exposes/,
      );
    }
  });

  test('host.mounts.safe passes ordinary volumes and what everyone borrows', async () => {
    const edit = mounting(bind('/etc/os-release', '/etc/os-release', 'ro'), bind(scratch(), '/volume'));
    expect(
      Object.values(
        await observe(['read:/etc/os-release', 'write:/volume/new'], { edit, request: 'host.mounts.safe' }),
      ),
    ).toEqual(['ok', 'ok']);
  });
});
