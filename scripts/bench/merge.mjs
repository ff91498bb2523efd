// Merging the exports of a large cluster: one real history, as if each node had recorded it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { ENTITLE, until } from '../../integration/harness/programs.mjs';
import { startWatcher } from '../../integration/harness/watcher.mjs';
import { imageOf } from '../../integration/images/stock.mjs';
import { median } from './timing.mjs';

const NODES = 1000;
const ROUNDS = 5;

export async function mergeCost(host) {
  const watcher = await startWatcher(host);
  await host.must(['docker', 'run', '-d', '--name=merged', imageOf('postgres')]);
  await until(
    'PostgreSQL',
    async () => !(await host.run(['docker', 'exec', 'merged', 'pg_isready', '-h', '127.0.0.1'])).failed,
  );
  await host.must(['docker', 'rm', '-fv', 'merged']);
  const file = JSON.parse(await host.must([ENTITLE, 'history', 'merged', '--export']));
  await watcher.stop();

  mkdirSync(`${host.folder}/exports`);
  const flags = Array.from({ length: NODES }, (_, node) => {
    const hosts = [{ ...file.hosts[0], id: `${node}`, name: `node-${node}` }];
    writeFileSync(`${host.folder}/exports/${node}`, JSON.stringify({ ...file, hosts }));
    return `--history=${host.folder}/exports/${node}`;
  });
  const samples = [];
  while (samples.length < ROUNDS) {
    const { stdout, stderr } = await host.run([
      '/usr/bin/time',
      '-f',
      '%e %M',
      ENTITLE,
      'why',
      '-e',
      'security.service',
      ...flags,
    ]);
    if (!stdout.replace(/\s+/g, ' ').includes(`on ${NODES} hosts`))
      throw new Error(`the files were not merged: ${stdout}${stderr}`);
    samples.push(stderr.split('\n').at(-1).split(' ').map(Number));
  }
  const [seconds, kilobytes] = [0, 1].map((part) => median(samples.map((one) => one[part])));
  const { length } = file.hosts[0].histories[0].entries;
  return [
    `\`why -e\` on ${NODES} exports of ${length} entries each`,
    '',
    `${seconds.toFixed(1)} s, ${(kilobytes / 1000).toFixed(0)} MB`,
  ];
}
