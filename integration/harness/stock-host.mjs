// A private host as a user has it: Docker with the wrapper, the stock images under their usual names, and entitle on PATH.
import { imageOf, stockArchive } from '../images/stock.mjs';
import { startWorld } from '../world/world.mjs';
import { preparePodman, startDocker } from './engines.mjs';
import { PRIVATE_HOST, privateHost } from './private-host.mjs';
import { ENTITLE } from './programs.mjs';

export const STOCK_HOST = [...PRIVATE_HOST, 'services', 'flock'];

export async function stockHost({ withPodman = false } = {}) {
  const archive = await stockArchive();
  const host = await privateHost({ unified: true });
  await startWorld(host);
  await startDocker(host, () => host.must([ENTITLE, 'install', 'docker']));
  if (withPodman) await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman']));
  await Promise.all(
    ['docker', ...(withPodman ? ['podman'] : [])].map((engine) => host.must([engine, 'load', '-i', archive])),
  );
  for (const tag of ['nginx', 'postgres:17', 'redis'])
    await host.must(['docker', 'tag', imageOf(tag.split(':')[0]), tag]);
  await host.must(['ln', '-s', ENTITLE, '/usr/local/bin/entitle']);
  host.write('/usr/local/bin/sudo', '#!/bin/sh\nexec "$@"\n', 0o755);

  async function json(command, ...args) {
    const { stdout, stderr, exitCode } = await host.run(['entitle', command, '--json', ...args]);
    return { exitCode, stderr, ...JSON.parse(stdout) };
  }
  /** All that a trial must leave as it found it. */
  const belongings = () =>
    host.must([
      'sh',
      '-c',
      'docker ps -aq; docker volume ls -q; docker network ls -q; ls /run/entitled-runc/watch 2>/dev/null; :',
    ]);
  return { ...host, json, belongings };
}
