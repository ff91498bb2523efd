// What an answer does to an intruder. Each step is stopped, or works and is reported, or is missed.
import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE } from '../harness/engines.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { at } from '../world/world.mjs';

/** An engine's init runs under every list, so a program in its place stands for code inside the service's own process. */
const [PROGRAM, INSIDE] = ['/srv/intruder/tini-static', '/dev/init'];
const REPORT_MS = 5000;

export const withIntruder = (line) => line.replace(' run ', ` run -v ${PROGRAM}:${INSIDE}:ro `);

/** `queries` gives all that has reached the world's resolver. */
export async function prepareIntruder(host, queries) {
  await host.must([
    'sh',
    '-ec',
    'mkdir -p "$(dirname "$1")"; gcc -static -o "$1" "$0"',
    `${PROJECT}/integration/later/intruder.c`,
    PROGRAM,
  ]);
  const id = await host.docker('run', '-d', '--init', IMAGE, 'nc', '-ll', '-p', '4444', '-e', 'true');
  const neighbour = await host.docker('inspect', '-f', '{{.NetworkSettings.Networks.bridge.IPAddress}}', id);

  /** By its title, each step's words, and what an event must name in order to count as its report. */
  const stepsFor = (data, name) => ({
    'a program dropped in /tmp': [['drop', '/tmp/.x'], '/tmp/.x'],
    'a program dropped among the data': [['drop', `${data}/.y`], '/.y'],
    'a program in a memory file': [['memory'], 'a program from memory'],
    'a dropped library': [['load', '/tmp/.z.so'], '/tmp/.z.so'],
    'a file left among the programs': [['leave', '/usr/local/bin/left'], '/usr/local/bin/left'],
    "the image's package manager": [['run', '/usr/bin/apt-get', '--version'], '/usr/bin/apt-get'],
    'another tool of the image': [['run', '/usr/bin/base32', '--version'], '/usr/bin/base32'],
    'a tool run through ld.so': [['run', '/lib64/ld-linux-x86-64.so.2', '/usr/bin/tac', '--version'], '/usr/bin/tac'],
    'a DNS query that carries data': [['ask', name], name],
    'a connection to a stranger': [['connect', at(12), '443'], at(12)],
    'a connection to a neighbour': [['connect', neighbour, '4444'], neighbour],
  });

  /** Takes each step in a running container, and gives its result by its title. */
  return async (container) => {
    const [{ Id, Mounts }] = JSON.parse(await host.docker('inspect', container));
    const name = `secret-${Id.slice(0, 12)}.intruder.test`;
    const worked = [];
    const results = {};
    for (const [title, [words, sign]] of Object.entries(
      stepsFor(Mounts.find(({ RW }) => RW)?.Destination ?? '/dev/shm', name),
    )) {
      const { failed } = await host.run(['docker', 'exec', '--user=0', container, INSIDE, ...words]);
      results[title] = failed || (words[0] === 'ask' && !queries().includes(name)) ? 'stopped' : 'missed';
      if (results[title] === 'missed') worked.push([title, sign]);
    }
    for (
      const end = Date.now() + REPORT_MS;
      Date.now() < end && Object.values(results).includes('missed');
      await sleep(500)
    ) {
      const { stdout } = await host.run(['entitle', 'events', Id]);
      for (const [title, sign] of worked) if (stdout.includes(sign)) results[title] = 'reported';
    }
    return results;
  };
}
