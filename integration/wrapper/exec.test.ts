import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { isCrun, run, until, WRAPPER } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, runnable } from '../harness/specs.mjs';

/** A process file as an engine makes it: from its own copy of the spec. */
function processFile(bundle, questions, { base = 'docker-privileged', uid } = {}) {
  const path = `${bundle.home}/process.json`;
  writeFileSync(path, JSON.stringify(runnable(base, { args: ['probe', ...questions], uid }).process));
  return path;
}

const asked = async (by, args) => answers((await by(['exec', ...args])).stdout);

needing(CONTAINERS)('exec', () => {
  test("with a process file is cut down to the container's restrictions", async () => {
    const bundle = await sleeping({ request: 'network.user,security.confined,resources.open-files=100' });
    const questions = ['net-admin', 'read:/secret', 'status:NoNewPrivs', 'file-limit'];
    const file = processFile(bundle, questions);
    expect(Object.values(await asked(bundle.runc, ['-p', file, bundle.id])).slice(0, 3)).toEqual(['ok', 'ok', '0']);
    expect(Object.values(await asked(bundle.wrapper, ['-p', file, bundle.id]))).toEqual([
      'EPERM',
      'EACCES',
      '1',
      '100',
    ]);
  });

  test("with a process file gets the container's grants, for any user", async () => {
    const bundle = await sleeping({ request: 'network.admin', policy: ALLOW_ALL });
    const file = processFile(bundle, ['net-admin'], { base: 'docker-default', uid: 1000 });
    expect(await asked(bundle.runc, ['-p', file, bundle.id])).toEqual({ 'net-admin': 'EPERM' });
    expect(await asked(bundle.wrapper, ['-p', file, bundle.id])).toEqual({ 'net-admin': 'ok' });
  });

  test('with flags against an entitlement is refused, naming it', async () => {
    const bundle = await sleeping({ request: 'network.user,security.confined,security.non-root', uid: 1000 });
    const cases = [
      [['--cap', 'CAP_NET_RAW'], 'network.user'],
      [['-c=CAP_KILL', '-c', 'CAP_SYS_ADMIN'], 'security.confined'],
      [['--no-new-privs=false'], 'security.confined'],
      [['--apparmor', 'unconfined'], 'network.user'],
      [['--user', '0:0'], 'security.non-root'],
      [['-u', '4294967296'], 'security.non-root'],
      [['--process', processFile(bundle, ['uid'])], 'security.non-root'],
    ];
    for (const [flags, name] of cases) {
      expectRefusal(await bundle.wrapper(['exec', ...flags, bundle.id, 'true']), new RegExp(name), 255);
    }
    expect(await asked(bundle.runc, ['--user', '0:0', bundle.id, 'probe', 'uid'])).toEqual({ uid: '0' });
    expect(await asked(bundle.wrapper, ['--user', '2000', bundle.id, 'probe', 'uid'])).toEqual({ uid: '2000' });
  });

  test("with a capability that nothing forbids works, and the command's arguments are not flags", async () => {
    const bundle = await sleeping({ request: 'network.user' });
    expect(await asked(bundle.wrapper, [bundle.id, 'probe', 'nice'])).toEqual({ nice: 'EACCES' });
    expect(await asked(bundle.wrapper, ['--cap', 'CAP_SYS_NICE', bundle.id, 'probe', 'nice'])).toEqual({ nice: 'ok' });
    expect((await bundle.wrapper(['exec', bundle.id, 'echo', '--cap', 'CAP_NET_RAW', '-p', 'x'])).stdout).toBe(
      '--cap CAP_NET_RAW -p x',
    );
  });

  test('with flags is refused once the bundle is reverted, since runc would start from that', async () => {
    const bundle = await sleeping({ request: 'network.user' });
    await bundle.entitle(['revert']);
    // crun keeps a copy of the spec for itself.
    expect(await asked(bundle.runc, [bundle.id, 'probe', 'raw'])).toEqual({ raw: isCrun ? 'EPERM' : 'ok' });
    expectRefusal(await bundle.wrapper(['exec', bundle.id, 'probe', 'raw']), /no longer keeps network.user/, 255);
  });

  test.each(['plain runc created', 'has no entitlements'])('is as under runc for a container that %s', async (kind) => {
    const bundle = makeBundle({
      request: kind === 'plain runc created' ? 'security.confined' : undefined,
      args: ['sleep', '300'],
    });
    await bundle.start(kind === 'plain runc created' ? bundle.runc : bundle.wrapper);
    const file = processFile(bundle, ['net-admin']);
    const before = readFileSync(file, 'utf8');
    expect(await asked(bundle.wrapper, ['-p', file, bundle.id])).toEqual({ 'net-admin': 'ok' });
    expect(readFileSync(file, 'utf8')).toBe(before);
    expect(await bundle.wrapper(['exec', 'nobody', 'true'])).toMatchObject({
      exitCode: isCrun ? 1 : 255,
      stderr: expect.stringMatching(/does not exist|nobody\/status/),
    });
  });

  test("never changes the caller's file, and leaves no copy or descriptor", async () => {
    const bundle = await sleeping({ request: 'debug', policy: ALLOW_ALL });
    const file = processFile(bundle, ['status:CapEff', 'link:/proc/self/fd/9'], { base: 'docker-default' });
    const [before, TMPDIR] = [readFileSync(file, 'utf8'), scratch()];
    const { stdout } = await bundle.wrapper(['exec', '--process', file, bundle.id], { env: { TMPDIR } });
    expect(Object.values(answers(stdout))).toEqual(['00000000a80c25fb', 'ENOENT']);
    expect([readFileSync(file, 'utf8'), readdirSync(TMPDIR)]).toEqual([before, []]);
  });

  test.each([
    ['a pipe', '-p <(cat "$file")'],
    ['stdin', '--process=/dev/stdin <"$file"'],
    ['a file, with every low descriptor taken', '--preserve-fds 7 -p "$file" 3<&0 4<&0 5<&0 6<&0 7<&0 8<&0 9<&0'],
  ])('takes its process from %s', async (_, flags) => {
    const bundle = await sleeping({ request: 'network.user' });
    const env = { ...bundle.env, TMPDIR: scratch(), file: processFile(bundle, ['raw']) };
    const script = `"$0" --root "$1" exec ${flags} "$2"`;
    expect((await run(['bash', '-c', script, WRAPPER, bundle.root, bundle.id], { env })).stdout).toBe('raw=EPERM');
    await until('the copy to go', () => !readdirSync(env.TMPDIR).length, 10);
  });

  test("with flags starts from the container's own process, under any runtime", async () => {
    const request = 'security.non-root,security.confined,resources.open-files=100';
    const bundle = await sleeping({ request, uid: 1000 });
    const questions = ['uid', 'status:NoNewPrivs', 'file-limit'];
    expect(Object.values(await asked(bundle.wrapper, [bundle.id, 'probe', ...questions]))).toEqual([
      '1000',
      '1',
      '100',
    ]);
    const flags = ['--cwd', '/tmp', '-e', 'A=b c', '-u', '7:8', ...(isCrun ? [] : ['-g', '9'])];
    const { stdout } = await bundle.wrapper([
      'exec',
      ...flags,
      bundle.id,
      'sh',
      '-c',
      'echo "$PWD $A $(id -u) $(id -G)"',
    ]);
    expect(stdout).toBe(`/tmp b c 7 8${isCrun ? '' : ' 9'}`);
  });

  test("gets the container's open-files limit, and not the caller's lower one", async () => {
    const edit = (spec) => Object.assign(spec.process, { rlimits: [{ type: 'RLIMIT_NOFILE', soft: 900, hard: 900 }] });
    const bundle = await sleeping({ request: 'resources.open-files=500', edit });
    const process = runnable('docker-default', { args: ['sh', '-c', 'ulimit -Sn; ulimit -Hn'] }).process;
    writeFileSync(
      `${bundle.home}/p.json`,
      JSON.stringify({ ...process, rlimits: [{ type: 'RLIMIT_CORE', soft: 0, hard: 0 }] }),
    );
    const call = [WRAPPER, '--root', bundle.root, 'exec', '-p', `${bundle.home}/p.json`, bundle.id];
    expect((await run(['prlimit', '--nofile=200:', ...call], { env: bundle.env })).stdout).toBe('500\n500');
  });

  test('cannot leave the cgroup or its CPU quota', async () => {
    const bundle = await sleeping({ request: 'resources.cpus=0.5' });
    expectRefusal(await bundle.wrapper(['exec', '--cgroup', '..', bundle.id, 'true']), /resources.cpus=0.5/, 255);
    writeFileSync(`${bundle.home}/p.json`, '{"args":["true"],"cwd":"/","Scheduler":{"policy":"SCHED_FIFO"}}');
    expectRefusal(await bundle.wrapper(['exec', '-p', `${bundle.home}/p.json`, bundle.id]), /real-time/, 255);
  });

  test('gets no grant from a forged record', async () => {
    const edits = [{ kind: 'grant-capabilities', capabilities: ['CAP_NET_ADMIN'], from: 'network.admin' }];
    const bundle = await sleeping({
      annotations: { 'io.entitled-runc.enforced': JSON.stringify({ version: 1, entitlements: [], edits }) },
    });
    const file = processFile(bundle, ['net-admin'], { base: 'docker-default' });
    expect(await asked(bundle.wrapper, ['-p', file, bundle.id])).toEqual({ 'net-admin': 'EPERM' });
  });
});
