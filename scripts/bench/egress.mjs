// What network.allow costs a Docker container, against one beside it that has no entitlement.

import { IMAGE } from '../../integration/harness/engines.mjs';
import { must, PROJECT } from '../../integration/harness/programs.mjs';
import { GO_ENV } from '../../integration/harness/roots.mjs';
import { at, startWorld } from '../../integration/world/world.mjs';
import { median } from './timing.mjs';

const ROUNDS = 41;

export async function egressCosts(host, runtimes) {
  const load = `${host.folder}/load`;
  await host.must(['gcc', '-static', '-O2', '-o', load, `${PROJECT}/scripts/bench/load.c`]);
  await startWorld(host);
  await host.daemon(['nsenter', '--net=/run/netns/world', 'taskset', '-c', '0', load, 'serve'], ['true']);
  await must(['go', 'build', '-o', `${host.folder}/tls`, `${PROJECT}/scripts/bench/tls.go`], { env: GO_ENV });
  await host.daemon(
    ['nsenter', '--net=/run/netns/world', `${host.folder}/tls`, 'serve', `${host.folder}/queries.pem`],
    ['true'],
  );
  await host.must(['docker', 'network', 'create', 'own']);

  const start = (runtime, list, network = 'own') => {
    const request = `ENTITLED_RUNC_ENTITLEMENTS=${list.map((one) => `network.allow=${one}`)}`;
    const flags = [
      '--network',
      network,
      '--runtime',
      runtime,
      '-e',
      request,
      '-v',
      `${load}:/load:ro`,
      '--cpuset-cpus=0',
    ];
    return host.must(['docker', 'run', '-d', ...flags, IMAGE]);
  };
  const figure = async (id, ...words) => Number(await host.must(['docker', 'exec', id, '/load', ...words.map(String)]));
  const sidecarsOf = async (id) => {
    const pid = await host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', id]);
    return (await host.run(['pgrep', '--ns', pid, '--nslist', 'net', '--full', 'sidecar'])).stdout
      .split('\n')
      .filter(Boolean);
  };
  const LIST = ['*.many.test:9000', 'registry.test:443'];
  const rows = [];

  const owners = [await start('runc', [], 'bridge'), await start('runc', [], 'bridge')];
  const NETWORKS = {
    own: 'a user-defined network',
    bridge: 'the default network',
    joined: 'a namespace that it joins',
  };
  // The kernel does this part, the same under either launcher.
  for (const [network, title] of Object.entries(NETWORKS)) {
    const [first, second] = owners.map((owner) => (network === 'joined' ? `container:${owner}` : network));
    const pair = [await start('runc', [], first), await start(runtimes[0], LIST, second)];
    await figure(pair[1], 'lookup', 0, 1, 0);
    for (const [mode, name, unit] of [
      ['stream', 'throughput', (rate) => `${(rate / 1e9).toFixed(1)} GB/s`],
      ['connect', 'connection rate', (rate) => `${rate.toFixed(0)}/s`],
    ]) {
      const rounds = [];
      for (let round = 0; round < ROUNDS; round++) {
        const rates = [];
        for (const index of [round % 2, 1 - (round % 2)]) rates[index] = await figure(pair[index], mode, at(10));
        rounds.push(rates);
      }
      const share = `${(100 * median(rounds.map(([plain, held]) => held / plain))).toFixed(0)}%`;
      rows.push([
        `\`network.allow\`: ${name} in ${title}`,
        unit(median(rounds.map(([plain]) => plain))),
        share,
        'the same',
      ]);
    }
    await host.must(['docker', 'rm', '-f', ...pair]);
  }

  const tls = async (id, mode) => Number(await host.must(['docker', 'exec', id, `/bench/tls`, mode]));
  const startUnpinned = (runtime, list) =>
    host.must([
      'docker',
      'run',
      '-d',
      '--network=own',
      '--runtime',
      runtime,
      '-e',
      `ENTITLED_RUNC_ENTITLEMENTS=${list}`,
      '-v',
      `${host.folder}:/bench:ro`,
      IMAGE,
    ]);
  const relayed = [await startUnpinned('runc', '')];
  for (const runtime of runtimes)
    relayed.push(await startUnpinned(runtime, 'network.allow=https://registry.test:9443'));
  const inTurns = async (mode, compare) => {
    const rounds = [];
    for (let round = 0; round < 7; round++) {
      const figures = [];
      for (const id of relayed) figures.push(await tls(id, mode));
      rounds.push(figures);
    }
    return relayed.map((_, index) =>
      median(rounds.map((figures) => (index ? compare(figures[index], figures[0]) : figures[0]))),
    );
  };
  const [first, ...added] = await inTurns('connect', (own, plain) => own - plain);
  rows.push(['`https://`: a connection', `${first.toFixed(1)} ms`, ...added.map((ms) => `+${ms.toFixed(1)} ms`)]);
  const shaping = (verb, ...words) =>
    host.must(['nsenter', '--net=/run/netns/world', 'tc', 'qdisc', verb, 'dev', 'inward', 'root', ...words]);
  for (const link of ['no limit', '1 Gbit/s']) {
    if (link !== 'no limit') await shaping('add', 'tbf', 'rate', '1gbit', 'burst', '1m', 'latency', '20ms');
    const [rate, ...shares] = await inTurns('stream', (own, plain) => own / plain);
    rows.push([
      `\`https://\`: throughput, on a link with ${link}`,
      `${(rate / 1e6).toFixed(0)} MB/s`,
      ...shares.map((share) => `${(100 * share).toFixed(0)}%`),
    ]);
  }
  await shaping('delete');
  await host.must(['docker', 'rm', '-f', ...relayed]);

  const plain = await start('runc', []);
  const usual = await figure(plain, 'lookup', 1, 500, 1);
  const costs = [];
  for (const runtime of runtimes) {
    const id = await start(runtime, LIST);
    const [first, repeat] = [await figure(id, 'lookup', 1, 200, 1), await figure(id, 'lookup', 1, 500, 0)];
    await Promise.all([1, 2, 3, 4].map((part) => figure(id, 'lookup', part * 25_000, 25_000, 1)));
    const sidecars = await sidecarsOf(id);
    const kilobytes = [...host.read(`/proc/${sidecars[0]}/smaps_rollup`).matchAll(/^Anonymous:\s+(\d+)/gm)][0][1];
    const without = await start(runtime, ['198.51.100.0/24']);
    costs.push(
      [first, repeat]
        .map((ms) => `+${(ms - usual).toFixed(1)} ms`)
        .concat(
          `${((kilobytes * 1024) / 1e6).toFixed(0)} MB`,
          `${sidecars.length}, ${(await sidecarsOf(without)).length}`,
        ),
    );
    await host.must(['docker', 'rm', '-f', id, without]);
  }
  await host.must(['docker', 'rm', '-f', plain, ...owners]);
  const titles = [
    'a first lookup',
    'a repeated lookup',
    "the sidecar's private memory after 100,000 lookups",
    'sidecars with names, and without',
  ];
  return [
    ...rows,
    ...titles.map((title, row) => [
      `\`network.allow\`: ${title}`,
      row < 2 ? `${usual.toFixed(1)} ms` : '',
      ...costs.map((cells) => cells[row]),
    ]),
  ];
}
