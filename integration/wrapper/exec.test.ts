import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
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

    const { ino } = statSync(file);
    await bundle.wrapper(['exec', '--process', file, bundle.id]);
    expect(statSync(file).ino).toBe(ino);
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
    expect(await asked(bundle.runc, [bundle.id, 'probe', 'raw'])).toEqual({ raw: 'ok' });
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
      exitCode: 255,
      stderr: expect.stringContaining('does not exist'),
    });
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
