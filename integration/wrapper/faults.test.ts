import {
  closeSync,
  existsSync,
  ftruncateSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { BIN, isStandalone, must, run, WRAPPER } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';

const confined = (options) => makeBundle({ request: 'network.none', args: ['probe', 'tcp'], ...options });

/** Runs the bundle after `script`, in a mount namespace of its own, where "$0" is the bundle's folder. */
const after = (script, { folder, root, id, env }, more = {}) =>
  run(['unshare', '-m', 'sh', '-ec', script, folder, WRAPPER, '--root', root, 'run', '-b', folder, id], {
    env: { ...env, ...more },
  });

needing(
  CONTAINERS,
  'strace',
  'unshare',
)('faults', () => {
  test.each(['new', 'rewritten and edited'])(
    'killing the planner at each step of its write leaves a %s bundle whole',
    async (state) => {
      const planner = isStandalone
        ? ['env', 'ENTITLED_RUNC_RUNTIME=/bin/echo', WRAPPER]
        : [process.execPath, `${BIN}/../dist/engine.cjs`, 'runc'];
      let kills = 0;
      for (const calls of [
        'link,linkat',
        'fchown',
        'fchmod',
        'fsync',
        'rename,renameat,renameat2',
        'unlink,unlinkat',
      ]) {
        for (let nth = 1, killed = true; killed; nth++) {
          const bundle = confined({ policy: ALLOW_ALL });
          const authored = { ...bundle.spec(), hostname: 'edited' };
          bundle.change((spec) =>
            Object.assign(spec.annotations, { [REQUEST]: state === 'new' ? 'network.none' : 'network.admin' }),
          );
          if (state !== 'new') await bundle.run();
          bundle.change((spec) =>
            Object.assign(spec, {
              hostname: 'edited',
              annotations: { ...spec.annotations, [REQUEST]: 'network.none' },
            }),
          );

          const strace = [
            'strace',
            '-f',
            '-o',
            '/dev/null',
            '-e',
            `inject=${calls.replace(/\w+/g, '?$&')}:signal=KILL:when=${nth}`,
          ];
          const { stdout } = await run([...strace, ...planner, 'create', 'id'], {
            cwd: bundle.folder,
            env: bundle.env,
          });
          killed = stdout !== (isStandalone ? 'create id' : '\ngo');
          if (killed) kills++;
          expect((await bundle.run()).stdout).toBe('tcp=EPERM');
          await bundle.entitle(['revert']);
          expect([bundle.spec(), readdirSync(bundle.folder)]).toEqual([authored, ['config.json', 'rootfs']]);
        }
      }
      expect(kills).toBeGreaterThanOrEqual(7);
    },
  );

  test('a planner that is killed starts nothing', async () => {
    const bundle = confined({
      policy: 'plugins = ["kill.mjs"]',
      files: { 'kill.mjs': 'process.kill(process.pid, "SIGKILL")' },
    });
    expect(await bundle.run()).toMatchObject({
      exitCode: 1,
      stdout: '',
      stderr: expect.stringContaining('stopped without a decision'),
    });
  });

  test.each([0, 4096, 20_000])('a disk with %i bytes free starts nothing and keeps the bundle', async (free) => {
    const bundle = confined();
    const script = `cp "$0/config.json" "$0/../kept"; mount -t tmpfs -o size=1m full "$0"; cp "$0/../kept" "$0/config.json"
      head -c ${free} /dev/zero >"$0/room"; cat /dev/zero >"$0/fill" 2>/dev/null || rm "$0/room"
      "$@" || { cmp "$0/../kept" "$0/config.json" && ! ls "$0" | grep tmp- && exit 1; }; exit 2`;
    expectRefusal(await after(script, bundle), /the disk is full/);
  });

  test('a read-only bundle starts nothing that it asks entitlements for, and runs when it asks for none', async () => {
    const script = 'mount --bind "$0" "$0"; mount -o remount,bind,ro "$0"; exec "$@"';
    expectRefusal(await after(script, confined()), /the filesystem is read-only/);
    expect((await after(script, confined({ request: undefined }))).stdout).toBe('tcp=ok');
  });

  test('without Node only the standalone build starts a container, and state, kill and delete always work', async () => {
    const bundle = await sleeping({ request: 'network.none' });
    const options = { env: { ENTITLED_RUNC_NODE: `${bundle.home}/gone` } };
    const log = `${bundle.home}/log`;
    const fresh = confined();
    const result = await fresh.wrapper(['--log', log, '--log-format', 'json', 'run', fresh.id], options);
    if (isStandalone) expect(result.stdout).toBe('tcp=EPERM');
    else {
      expectRefusal(result, /cannot find Node.js/);
      expect(JSON.parse(readFileSync(log, 'utf8'))).toMatchObject({ level: 'error', msg: result.stderr });
    }
    for (const args of [
      ['state', bundle.id],
      ['kill', bundle.id, 'KILL'],
      ['delete', '-f', bundle.id],
    ]) {
      expect((await bundle.wrapper(args, options)).exitCode).toBe(0);
    }
  });

  test('without runc, or with itself for runc, it says so', async () => {
    const hide =
      'for folder in $(echo "$PATH:/usr/local/sbin:/usr/local/bin" | tr : " "); do [ ! -x $folder/runc ] || mount --bind /dev/null $folder/runc; done; exec "$@"';
    expectRefusal(await after(hide, confined()), /cannot find the real runc/);
    expectRefusal(await confined().run({ env: { ENTITLED_RUNC_RUNTIME: WRAPPER } }), /names this wrapper/);
  });

  test('a FIFO where we read or write never hangs us', async () => {
    const fifoAt = async (path) => {
      rmSync(path, { force: true });
      await must(['mkfifo', path]);
      return path;
    };
    const options = { timeout: 20_000 };
    for (const file of ['bundle/config.json', 'policy.toml']) {
      const bundle = confined();
      await fifoAt(`${bundle.home}/${file}`);
      expectRefusal(await bundle.run(options), /not a regular file/);
    }
    const fifo = await fifoAt(`${scratch()}/fifo`);
    expectRefusal(await confined({ policy: `audit-log = "${fifo}"` }).run(options), /not a regular file/);
    expectRefusal(
      await confined({ request: 'x.y' }).wrapper(['--log', fifo, 'run', 'id'], options),
      /unknown entitlement/,
    );
    const running = await sleeping({ request: 'network.none,resources.pids=50' });
    expectRefusal(await running.wrapper(['exec', '-p', fifo, running.id], options), /nothing came from the pipe/, 255);
    expectRefusal(await running.wrapper(['update', '-r', fifo, running.id], options), /nothing came from the pipe/);
  });

  test('a symlink where we write never makes root write elsewhere', async () => {
    const victim = `${scratch({ victim: 'untouched' })}/victim`;
    const bundle = confined();
    await bundle.run();
    const sideFiles = readdirSync(bundle.folder).filter((name) => name.startsWith('config.json.'));
    expect(sideFiles).toHaveLength(2);
    await bundle.entitle(['revert']);
    for (const name of [...sideFiles, 'log']) symlinkSync(victim, `${bundle.folder}/${name}`);
    expect((await bundle.run()).stdout).toBe('tcp=EPERM');
    writeFileSync(bundle.env.ENTITLED_RUNC_POLICY, `audit-log = "${bundle.folder}/log"`);
    expectRefusal(await bundle.wrapper(['--log', 'log', 'run', bundle.id]), /symbolic link/);
    expect(readFileSync(victim, 'utf8')).toBe('untouched');
  });

  test.each([
    ['a gigabyte', (path) => ftruncateSync(path, 2 ** 30), /larger than the limit of 64 MiB/],
    [
      'a million levels',
      (path) => writeFileSync(path, `{"x":${'['.repeat(1e6)}`),
      /deeper than the limit of 256 levels/,
    ],
    [
      'twenty million values',
      (path) => writeFileSync(path, `{"annotations":{"${REQUEST}":"network.none"},"x":[${'{},'.repeat(2e7)}0]}`),
      /more than the limit of \d+ values/,
    ],
  ])('a spec of %s gets a quick refusal under a memory cap', async (_, fill, pattern) => {
    const { config, folder, root, id, env } = confined();
    const fd = openSync(config, 'w');
    fill(fd);
    closeSync(fd);
    expectRefusal(
      await run(['prlimit', `--data=${2 ** 30}`, WRAPPER, '--root', root, 'run', '-b', folder, id], {
        env,
        timeout: 60_000,
      }),
      pattern,
    );
    expect(existsSync(root)).toBe(false);
  });
});
