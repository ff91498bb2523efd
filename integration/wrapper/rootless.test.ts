import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectRefusal } from '../harness/bundle.mjs';
import { needing } from '../harness/needs.mjs';
import { BIN, isRoot, must, run, which } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';

const USER = '54321';

/** An ordinary user's home, with a copy of the wrapper that they can reach wherever the checkout is. */
async function asOrdinaryUser(request, policy = '') {
  const home = scratch({ '.config/entitled-runc/policy.toml': policy });
  for (const name of ['bin', 'dist', 'libexec']) {
    if (existsSync(`${BIN}/../${name}`)) cpSync(`${BIN}/../${name}`, `${home}/app/${name}`, { recursive: true });
  }
  cpSync(process.execPath, `${home}/node`);
  await must(['cp', '-a', process.env.TEST_ROOTFS, `${home}/rootfs`]);
  if (isRoot) await must(['chown', '-R', `${USER}:${USER}`, home]);
  const become = isRoot ? ['setpriv', '--reuid', USER, '--regid', USER, '--clear-groups'] : [];
  const call = (command) =>
    run([...become, ...command], {
      cwd: home,
      env: { HOME: home, XDG_RUNTIME_DIR: home, ENTITLED_RUNC_NODE: `${home}/node` },
    });

  await call([which('runc'), 'spec', '--rootless']);
  const spec = JSON.parse(readFileSync(`${home}/config.json`, 'utf8'));
  Object.assign(spec.process, { terminal: false, args: ['probe', 'tcp', 'ptrace', 'mount'] });
  writeFileSync(`${home}/config.json`, JSON.stringify({ ...spec, annotations: { [REQUEST]: request } }));
  return call([`${home}/app/bin/entitled-runc`, 'run', 'rootless']);
}

needing(
  'runc',
  'busybox',
  'gcc',
  'setpriv',
)('rootless runc', () => {
  test('holds a container to a list of programs', async () => {
    const [listed, other] = [
      await asOrdinaryUser('security.fs-exec=/bin/probe'),
      await asOrdinaryUser('security.fs-exec=/bin/sh'),
    ];
    expect([answers(listed.stdout).tcp, other.stderr]).toEqual([
      'ok',
      expect.stringContaining('"/bin/probe" is not on'),
    ]);
  });

  test('holds a container to its restrictions', async () => {
    expect(answers((await asOrdinaryUser('')).stdout)).toEqual({ tcp: 'ok', ptrace: 'ok', mount: 'EPERM' });
    const result = await asOrdinaryUser(
      'network.none,security.confined,security.non-root,security.fs-read-only,host.devices.none,host.mounts.safe',
    );
    expect([answers(result.stdout), result.stderr]).toEqual([{ tcp: 'EPERM', ptrace: 'EPERM', mount: 'EPERM' }, '']);
  });

  test("takes grants from the user's own policy", async () => {
    expectRefusal(await asOrdinaryUser('host.devices.mount'), /\.config\/entitled-runc\/policy.toml: allow =/);
    expect(answers((await asOrdinaryUser('host.devices.mount', 'allow = ["host.*"]')).stdout)).toMatchObject({
      mount: 'ok',
    });
  });
});
