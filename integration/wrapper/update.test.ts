import { readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectRefusal, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { scratch } from '../harness/scratch.mjs';

const request = 'resources.memory=64M,resources.cpus=0.5,resources.pids=50';
const pidsLimit = async ({ runc, id }) => JSON.parse((await runc(['events', '--stats', id])).stdout).data.pids.limit;

needing(CONTAINERS)('update', () => {
  test('past a ceiling is refused, by flags, file or stdin', async () => {
    const bundle = await sleeping({ request });
    writeFileSync(`${bundle.folder}/more.json`, '{"PIDS":{"limit":51}}');
    const cases = [
      [['--memory', '1g', '--memory-swap', '1g'], 'memory'],
      [['--memory-swap=-1'], 'memory'],
      [['--cpu-quota', '-1'], 'cpus'],
      [['--cpu-period', '50000'], 'cpus'],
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
    await bundle.runc(['update', '-r', 'more.json', bundle.id]);
    expect(await pidsLimit(bundle)).toBe(51);
  });

  test('within the ceilings reaches runc with the same input, and leaves no file', async () => {
    const bundle = await sleeping({ request });
    const TMPDIR = scratch();
    expect(await bundle.wrapper(['update', '--memory', '32m', '--cpu-quota', '20000', bundle.id])).toMatchObject({
      exitCode: 0,
      stderr: '',
    });
    const result = await bundle.wrapper(['update', '--resources', '-', bundle.id], {
      input: '{"pids":{"limit":40}}',
      env: { TMPDIR },
    });
    expect(result).toMatchObject({ exitCode: 0, stdout: '', stderr: '' });
    expect([await pidsLimit(bundle), readdirSync(TMPDIR)]).toEqual([40, []]);
  });

  test('is as under runc without ceilings', async () => {
    const bundle = await sleeping({ request: 'network.none' });
    await bundle.wrapper(['update', '-r', '-', bundle.id], { input: '{"pids":{"limit":5000}}' });
    expect(await pidsLimit(bundle)).toBe(5000);
  });
});
