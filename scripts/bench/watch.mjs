// What the watcher costs: to busy servers in containers, to a process outside any, and in memory.
import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE } from '../../integration/harness/engines.mjs';
import { must, PROJECT, until, which } from '../../integration/harness/programs.mjs';
import { startWatcher } from '../../integration/harness/watcher.mjs';
import { imageOf } from '../../integration/images/stock.mjs';
import { marginOf, median } from './timing.mjs';

const SECONDS = 1;
const ENTITLE = `${PROJECT}/bin/entitle`;

/** The median of `measure`, unwatched and watched in turns, and of the ratios of the two in each round. */
async function inTurns(host, rounds, flags, measures) {
  const samples = measures.map(() => []);
  const measureAll = async (isWatched) => {
    const watcher = isWatched && (await startWatcher(host, ENTITLE, ...flags));
    const values = [];
    for (const measure of measures) {
      // A new watcher compiles its code and learns a container at the first load, which a running one does not.
      await measure();
      values.push(await measure());
    }
    if (watcher) await watcher.stop();
    return values;
  };
  for (let round = 0; round < rounds; round++) {
    const order = round % 2 ? [true, false] : [false, true];
    const both = [await measureAll(order[0]), await measureAll(order[1])];
    for (const [index, own] of samples.entries())
      own.push([false, true].map((isWatched) => both[order.indexOf(isWatched)][index]));
  }
  return samples.map((own) => ({
    bare: median(own.map(([bare]) => bare)),
    watched: median(own.map(([, watched]) => watched)),
    ratio: median(own.map(([bare, watched]) => watched / bare)),
    margin: marginOf(own.map(([bare, watched]) => watched / bare)),
  }));
}

export async function rates(host, rounds, ...flags) {
  const docker = (...args) => host.must(['docker', ...args]);
  const [nginx, postgres] = [
    await docker('run', '-d', imageOf('nginx')),
    await docker('run', '-d', imageOf('postgres')),
  ];
  const pgbench = (...args) => [
    'docker',
    'exec',
    postgres,
    'pgbench',
    '-h',
    '127.0.0.1',
    '-U',
    'postgres',
    ...args,
    'app',
  ];
  await until('PostgreSQL', async () => !(await host.run(pgbench('-i', '-s', '4'))).failed);
  await docker('exec', nginx, 'curl', '-fsS', '-T', '/etc/passwd', 'http://127.0.0.1/page');
  const address = await docker('inspect', '-f', '{{.NetworkSettings.Networks.bridge.IPAddress}}', nginx);
  const inNetwork = host.enter.filter((word) => word !== '--mount');
  const number = (pattern, text) => Number(pattern.exec(text)[1]);
  const calls = `${host.folder}/calls`;
  await must(['gcc', '-O2', '-static', '-o', calls, `${PROJECT}/scripts/bench/calls.c`]);
  const [web, database, outside] = await inTurns(host, rounds, flags, [
    async () =>
      number(
        /Requests\/sec: +([\d.]+)/,
        await must([...inNetwork, which('wrk'), '-t1', '-c32', `-d${SECONDS}`, `http://${address}/page`]),
      ),
    async () => number(/tps = ([\d.]+)/, await host.must(pgbench('-c', '4', '-T', String(SECONDS)))),
    async () => Number(await host.must([calls])),
  ]);
  await docker('rm', '-fv', nginx, postgres);
  const share = (title, { bare, ratio, margin }) => [
    title,
    `${bare.toFixed(0)} a second`,
    `${(100 * ratio).toFixed(1)} ±${(100 * margin).toFixed(1)}%`,
  ];
  return [
    share('nginx under wrk', web),
    share('PostgreSQL under pgbench', database),
    [
      'A system call outside any container',
      `${outside.bare.toFixed(0)} ns`,
      `${Math.round(outside.watched - outside.bare).toLocaleString('en', { signDisplay: 'exceptZero' })} ns`,
    ],
  ];
}

async function memory(host) {
  const watcher = await startWatcher(host, ENTITLE);
  const script = 'while :; do mkdir -p /var/own; date >/var/own/time; su nobody -c true; sleep 5; done';
  const ids = [];
  while (ids.length < 50)
    ids.push(
      await host.must([
        'docker',
        'run',
        '-d',
        '--network=none',
        `--name=idle-${ids.length}`,
        IMAGE,
        'sh',
        '-c',
        script,
      ]),
    );
  await sleep(15_000);
  const rows = [['Memory with 50 containers', '', `${(await watcher.memory()).toFixed(0)} MB`]];
  // Each is a new folder, and they go again so that the host's own memory lasts.
  const flood = (name) =>
    `cd /srv; for n in $(seq 25); do seq 10000 | sed s/^/${name}-$n-/ >/tmp/names; xargs mkdir </tmp/names; xargs rmdir </tmp/names; done`;
  for (const [index, total] of ['250,000', '500,000', '750,000', '1,000,000'].entries()) {
    await host.must(['docker', 'exec', ids[index], 'sh', '-c', flood(index)]);
    if (index === 0 || index === 3)
      rows.push([`The same, after ${total} distinct paths`, '', `${(await watcher.memory()).toFixed(0)} MB`]);
  }
  await watcher.stop();
  await host.must(['docker', 'rm', '-f', ...ids]);
  return rows;
}

export const watchCosts = async (host, rounds) => [...(await rates(host, rounds)), ...(await memory(host))];
