import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { liveLimits } from '../../src/system/cgroups.js';
import { expectRefusal, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { isCrun, run, WRAPPER } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const MB = 2 ** 20;
const request = 'resources.memory=64M,resources.cpus=0.5,resources.pids=50';

const probe = async ({ runc, id }, ...questions) => (await runc(['exec', id, 'probe', ...questions])).stdout;
const pidsLimit = async (bundle) =>
  Number(/=(\d+)/.exec(await probe(bundle, 'line:/sys/fs/cgroup/pids/pids.max', 'line:/sys/fs/cgroup/pids.max'))[1]);

function updating(bundle, resources, by = bundle.wrapper) {
  writeFileSync(`${bundle.home}/update.json`, JSON.stringify(resources));
  return by(['update', `--resources=${bundle.home}/update.json`, bundle.id]);
}

needing(CONTAINERS)('update', () => {
  test('past a ceiling is refused, by flags, file or stdin', async () => {
    const bundle = await sleeping({ request });
    writeFileSync(`${bundle.folder}/more.json`, '{"PIDS":{"limit":51}}');
    const cases = [
      [['--memory', '1g', '--memory-swap', '1g'], 'memory'],
      [['--memory-swap=-1'], 'memory'],
      [['--cpu-quota', '-1'], 'cpus'],
      [['--cpu-period', '50000'], 'cpus'],
      [['--cpu-rt-runtime', '1000'], 'cpus'],
      [['--pids-limit', '51'], 'pids'],
      [['-r', 'more.json'], 'pids'],
      [['--resources', '-'], 'pids'],
    ];
    for (const [flags, name] of cases) {
      expectRefusal(
        await bundle.wrapper(['update', ...flags, bundle.id], { input: '{"pids":{"limit":-1}}' }),
        new RegExp(`ceiling resources.${name}`),
      );
    }
    expect(await pidsLimit(bundle)).toBe(50);
    await updating(bundle, { pids: { limit: 51 } }, bundle.runc);
    expect(await pidsLimit(bundle)).toBe(51);
  });

  test.each([
    ['flags', `--memory ${32 * MB} --cpu-quota 20000 --pids-limit 40`],
    ['stdin', `--resources - <<<'{"pids":{"limit":40}}'`],
    ['a pipe', `-r <(echo '{"pids":{"limit":40}}')`],
  ])('within the ceilings, by %s, reaches the runtime and leaves no file', async (_, flags) => {
    const bundle = await sleeping({ request });
    const env = { ...bundle.env, TMPDIR: scratch() };
    const result = await run(['bash', '-c', `"$0" --root "$1" update ${flags} "$2"`, WRAPPER, bundle.root, bundle.id], {
      env,
    });
    expect(result).toMatchObject({ exitCode: 0, stdout: '', stderr: '' });
    expect([await pidsLimit(bundle), readdirSync(env.TMPDIR)]).toEqual([40, []]);
  });

  test("that repeats or lowers the author's limits is held at the ceilings, and one that raises them is refused", async () => {
    const authored = {
      memory: { limit: 1024 * MB, swap: 2048 * MB },
      cpu: { quota: 200_000, period: 100_000 },
      pids: { limit: 900 },
    };
    const bundle = await sleeping({ request, edit: (spec) => Object.assign(spec.linux.resources, authored) });
    const repeated = { ...authored, cpu: { ...authored.cpu, cpus: '0' } };
    expect(await updating(bundle, repeated)).toMatchObject({ exitCode: 0, stderr: '' });
    expect(JSON.parse(readFileSync(`${bundle.home}/update.json`, 'utf8'))).toEqual(repeated);
    expect(await probe(bundle, 'status:Cpus_allowed_list', 'megabytes:100')).toBe(
      'status:Cpus_allowed_list=0\nmegabytes:100=killed',
    );
    const { pid } = JSON.parse((await bundle.runc(['state', bundle.id])).stdout);
    expect([await pidsLimit(bundle), liveLimits(pid).quota]).toEqual([50, 50_000n]);
    const lowered = { ...repeated, memory: { limit: 512 * MB, swap: 2048 * MB } };
    expect(await updating(bundle, lowered)).toMatchObject({ exitCode: 0, stderr: '' });
    expect(await probe(bundle, 'megabytes:100')).toBe('megabytes:100=killed');
    expectRefusal(
      await updating(bundle, { ...repeated, memory: { limit: 1536 * MB, swap: 2048 * MB } }),
      /ceiling resources.memory/,
    );
  });

  test('opens no device that an entitlement has shut', async () => {
    const bundle = await sleeping({ request: 'host.devices.none' });
    const everything = { devices: [{ allow: true, access: 'rwm' }] };
    expect((await updating(bundle, everything)).exitCode).toBe(0);
    expect(await probe(bundle, 'device:1:11', 'write:/dev/null')).toBe('device:1:11=EPERM\nwrite:/dev/null=ok');
    await updating(bundle, everything, bundle.runc);
    expect(await probe(bundle, 'device:1:11')).toBe(`device:1:11=${isCrun ? 'ok' : 'EPERM'}`);
  });

  test('is as under the runtime without ceilings', async () => {
    const bundle = await sleeping({ request: 'network.none' });
    await updating(bundle, { pids: { limit: 5000 } });
    expect(await pidsLimit(bundle)).toBe(5000);
  });
});
