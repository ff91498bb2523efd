import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectRefusal, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { BIN, PROJECT, run, standIn } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { runnable } from '../harness/specs.mjs';

/** A running container, and the launcher as the first release installed it. */
async function started(env) {
  const text = readFileSync(`${PROJECT}/test/fixtures/launcher-1`, 'utf8').replace("er_home=''", `er_home='${BIN}/..'`);
  const launcher = `${scratch({ launcher: text })}/launcher`;
  const bundle = makeBundle({ request: 'network.user,resources.pids=50', args: ['sleep', '300'] });
  const call = (args, options) =>
    run([launcher, '--root', bundle.root, ...args], { cwd: bundle.folder, env: { ...bundle.env, ...env }, ...options });
  return { ...(await bundle.start(call)), call };
}

needing(CONTAINERS, 'debian-13')('a launcher that the first release installed', () => {
  test('starts, enters and updates a container under its entitlements', async () => {
    const { call, id, home } = await started();
    writeFileSync(`${home}/p.json`, JSON.stringify(runnable('docker-default', { args: ['probe', 'raw'] }).process));
    expect((await call(['exec', '-p', `${home}/p.json`, id])).stdout).toBe('raw=EPERM');
    expect((await call(['update', '-r', '-', id], { input: '{"pids":{"limit":10}}' })).exitCode).toBe(0);
    expect((await call(['exec', id, 'probe', 'raw', 'processes:20'])).stdout).toBe('raw=EPERM\nprocesses:20=EAGAIN');
    expectRefusal(await call(['update', '-r', '-', id], { input: '{"pids":{"limit":51}}' }), /ceiling/);
  });

  test('refuses what it cannot hold under crun, and says how to upgrade', async () => {
    const { call, id } = await started({ ENTITLED_RUNC_RUNTIME: standIn('crun') });
    const refused = await call(['exec', id, 'true']);
    await call(['delete', '--force', id]);
    expectRefusal(refused, /Run "entitle install" again/, 255);
  });
});
