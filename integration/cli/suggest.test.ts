import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { must, until } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind } from '../harness/specs.mjs';
import { NGINX, REDIS } from '../harness/workloads.mjs';

const TIGHTEST = [
  'host.devices.none',
  'host.mounts.safe',
  'host.processes.none',
  'network.none',
  'security.confined',
  'security.fs-no-new-programs',
  'security.fs-read-only',
  'security.keep=none',
];

async function suggested(bundle, ...flags) {
  const { stdout, stderr, exitCode } = await bundle.entitle(['suggest', '.', '--json', ...flags]);
  return { exitCode, stderr, ...JSON.parse(stdout) };
}

async function withWorkload({ args, install }, options) {
  const bundle = makeBundle({ args, ...options });
  await install(`${bundle.folder}/rootfs`);
  return bundle;
}

needing(
  CONTAINERS,
  'unshare',
  'services',
)('entitle suggest', () => {
  test('finds the set for a service, and leaves it its network', async () => {
    const { entitlements } = await suggested(await withWorkload(REDIS, { uid: 1000 }), '--check', 'redis-cli ping');
    expect(entitlements).toEqual([...TIGHTEST.with(3, 'network.user'), 'security.non-root']);
  });

  test("refuses a copy of an engine's bundle, whose hook would cut the real container off", async () => {
    const hooks = { prestart: [{ path: '/bin/false', args: ['libnetwork-setkey'] }] };
    const { error } = await suggested(makeBundle({ edit: (spec) => Object.assign(spec, { hooks }) }));
    expect(error).toContain('Use --container');
  });

  test('why runs a bundle too', async () => {
    const { stdout } = await makeBundle({ request: 'network.none', args: ['probe', 'udp'] }).entitle(['why', '.']);
    // Without the probe, it also says what strace cannot see.
    expect(stdout.replace(/It did not see:\n(?: .*\n)*/, '')).toBe(
      'probe could not open a socket (AF_INET, SOCK_DGRAM): stopped by network.none\n  allow it with network.user\n\nThis request, in place of the whole present one, allows it:\nnetwork.user',
    );
  });

  test("finds that root's nginx needs its capabilities, and the set works", async () => {
    const bundle = await withWorkload(NGINX, { policy: ALLOW_ALL });
    const { entitlements, failures } = await suggested(bundle, '--check', NGINX.check, '--timeout', '5');
    expect(entitlements).toEqual([
      'host.devices.none',
      'host.mounts.safe',
      'host.processes.none',
      'network.user',
      'security.fs-no-new-programs',
      'security.fs-read-only',
      expect.stringMatching(/^security.keep=chown.*setgid\+setuid$/),
      'security.service',
    ]);
    expect(failures).toMatchObject([{ entitlement: 'security.confined' }, { entitlement: 'security.non-root' }]);
  });

  test('adds the mildest grants that a job needs, and only if the policy allows them', async () => {
    const args = ['sh', '-c', 'test "$(probe net-admin mlock | grep -c ok)" = 2'];
    expect(await suggested(makeBundle({ args }))).toMatchObject({
      exitCode: 1,
      error: expect.stringContaining('fails as it is'),
    });
    const { entitlements, failures } = await suggested(makeBundle({ args, policy: ALLOW_ALL }));
    expect(entitlements, JSON.stringify(failures)).toEqual([
      ...TIGHTEST.with(3, 'network.admin'),
      'security.memory-lock',
    ]);
  });

  test('writes to overlays, never to the bundle or its volumes, and says what it will do', async () => {
    const outside = scratch({ 'a, volume:/kept': 'kept', file: 'kept' });
    const edit = (spec) =>
      spec.mounts.push(bind(`${outside}/a, volume:`, '/data/new'), bind(`${outside}/file`, '/file'));
    const bundle = makeBundle({ edit, args: ['sh', '-ec', 'rm /data/new/kept; echo x >/file; touch /made'] });
    const look = () => must(['find', bundle.folder, outside, '-printf', '%p %s %T@\n']);
    const before = await look();
    const { entitlements, stderr } = await suggested(bundle);
    expect(entitlements).toEqual([
      'host.mounts.safe',
      'host.processes.none',
      'network.none',
      'security.confined',
      'security.keep=none',
    ]);
    expect(stderr).toMatch(/several times.*network calls are real/s);
    expect(await look()).toBe(before);
  });

  test("runs a check with the host's programs on request", async () => {
    const bundle = makeBundle({ args: ['httpd', '-f', '-p', '8080', '-h', '/etc'] });
    const check = `test -e ${bundle.config} && busybox wget -qO- http://127.0.0.1:8080/passwd`;
    expect((await suggested(bundle, '--tightest', '--check', check, '--check-outside')).entitlements).toEqual(
      TIGHTEST.with(3, 'network.user').toSpliced(5, 0, 'security.fs-exec=/bin/busybox'),
    );
  });

  test('leaves nothing behind on Ctrl-C', async () => {
    const TMPDIR = scratch();
    const bundle = makeBundle({ args: ['sleep', '300'] });
    const running = bundle.entitle(['suggest', '.'], { env: { TMPDIR } });
    const state = await until('a trial', () =>
      readdirSync(TMPDIR)
        .map((id) => `${TMPDIR}/${id}/state/${id}/state.json`)
        .find(existsSync),
    );
    const { init_process_pid: pid, cgroup_paths: cgroups } = JSON.parse(readFileSync(state, 'utf8'));
    process.kill(running.pid, 'SIGINT');
    expect((await running).exitCode).toBe(130);
    expect([readdirSync(TMPDIR), [`/proc/${pid}`, ...Object.values(cgroups)].filter(existsSync)]).toEqual([[], []]);
    expect(readFileSync('/proc/self/mountinfo', 'utf8')).not.toContain(TMPDIR);
  });
});
