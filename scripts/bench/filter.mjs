// What an API filter costs: its added latency on a real dockerd, and the memory that it holds.
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { IMAGE } from '../../integration/harness/engines.mjs';
import { median } from './timing.mjs';

export async function filterCost(host, runtime) {
  const request = [
    '-e',
    'ENTITLED_RUNC_ENTITLEMENTS=engine.api=containers:read',
    '-v',
    '/run/docker.sock:/run/docker.sock',
  ];
  const id = await host.must(['docker', 'run', '-d', '--runtime', runtime, ...request, IMAGE]);
  const pid = await host.must(['docker', 'inspect', '-f', '{{.State.Pid}}', id]);
  // Through the container's root, the path leads to the filter.
  const sockets = ['/run/docker.sock', `/proc/${pid}/root/run/docker.sock`].map(host.inside);
  const agent = new Agent({ keepAlive: true });
  const times = sockets.map(() => []);
  for (let round = 0; round < 1000; round++) {
    for (const [index, socketPath] of sockets.entries()) {
      const start = performance.now();
      const [reply] = await once(get({ agent, socketPath, path: '/containers/json' }), 'response');
      if (reply.statusCode !== 200) throw new Error(`the engine answered ${reply.statusCode}`);
      await once(reply.resume(), 'end');
      times[index].push(performance.now() - start);
    }
  }
  agent.destroy();
  const filter = await host.must(['pgrep', '--newest', '--full', 'sidecar']);
  const status = await host.must(['cat', `/proc/${filter}/status`]);
  const megabytes = (key) => (Number(new RegExp(`${key}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6;
  await host.must(['docker', 'rm', '-f', id]);
  return { addedMs: median(times[1]) - median(times[0]), resident: megabytes('VmRSS'), own: megabytes('RssAnon') };
}
