// A private host with Docker, the wrapper, an audit log and the world beyond it.
import { IMAGE, startDocker } from '../harness/engines.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { startWorld, WITH_DEBIAN, WORLD } from './world.mjs';

export const DOCKER_IN_WORLD = [...PRIVATE_HOST, ...WORLD, 'services'];

const AUDIT = '/var/log/entitled.jsonl';

export async function dockerInWorld(settings) {
  const host = await privateHost({ unified: true });
  const log = await startWorld(host);
  host.write('/etc/entitled-runc/policy.toml', `audit-log = "${AUDIT}"`);
  await startDocker(host, () => host.must([ENTITLE, 'install', 'docker']), settings);
  await host.must(['docker', 'network', 'create', '--ipv6', '--subnet', '2001:db8:2::/64', 'own']);
  const flagsFor = (list) => [
    ...['--init', '--runtime=entitled-runc', ...WITH_DEBIAN],
    ...['--annotation', `${REQUEST}=${list.map((one) => `network.allow=${one}`)}`],
  ];
  return Object.assign(host, {
    log,
    flagsFor,
    async restartDocker() {
      await host.must([
        'sh',
        '-c',
        'pid=$(cat /run/docker.pid); kill $pid; while [ -e /run/docker.pid ]; do sleep 0.1; done',
      ]);
      await host.daemon(['dockerd', '--exec-opt', 'native.cgroupdriver=cgroupfs'], ['docker', 'version']);
    },
    /** Starts a container under `list`, or under nothing if that is empty. */
    async container(list, ...flags) {
      const id = await host.must(['docker', 'run', '-d', ...flagsFor(list), ...flags, IMAGE]);
      const exec = async (...command) => (await host.run(['docker', 'exec', id, ...command], { all: true })).all;
      const curl = (...words) => exec('curl', '-sSk', '--max-time', '30', ...words);
      const refusals = () =>
        host
          .read(AUDIT)
          .split('\n')
          .filter((line) => line.includes(id) && line.includes('"command":"network"'))
          .map((line) => JSON.parse(line).reason);
      return { id, exec, curl, refusals };
    },
  });
}
