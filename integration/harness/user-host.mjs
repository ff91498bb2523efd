// A private host as a user has it: engines with the wrapper, and entitle on PATH.
import { preparePodman, startDocker } from './engines.mjs';
import { privateHost } from './private-host.mjs';
import { ENTITLE } from './programs.mjs';
import { rootPath } from './roots.mjs';

/** `before` runs ahead of the engines. Without `withWrapper`, they have only their own runtime. */
export async function userHost({ withPodman = false, withWrapper = true, before } = {}) {
  const host = await privateHost({ unified: true });
  await before?.(host);
  const install = (engine) => () => withWrapper && host.must([ENTITLE, 'install', engine]);
  await startDocker(host, install('docker'));
  if (withPodman) await preparePodman(host, install('podman'));
  await host.must(['ln', '-s', ENTITLE, '/usr/local/bin/entitle']);
  host.write('/usr/local/bin/sudo', '#!/bin/sh\nexec "$@"\n', 0o755);

  async function json(command, ...args) {
    const { stdout, stderr, exitCode } = await host.run(['entitle', command, '--json', ...args]);
    if (!stdout) throw new Error(`entitle ${command} exited ${exitCode}: ${stderr}`);
    return { exitCode, stderr, ...JSON.parse(stdout) };
  }

  /** All that a trial must leave as it found it: containers with their state, volumes, networks, images, and files. */
  const belongings = (...folders) =>
    host.must([
      'sh',
      '-c',
      `for engine in docker ${withPodman ? 'podman' : ''}; do
        $engine ps -aq | xargs -r $engine inspect -f '{{.Id}} {{.State.Status}} {{.State.StartedAt}}' | sort
        for kind in volume network image; do $engine $kind ls -q | sort; done
      done 2>/dev/null
      find /var/lib/docker/volumes/*/_data /var/lib/containers/storage/volumes/*/_data /run/entitled-runc/watch/* /var/tmp/entitle-* "$@" \\
        -printf '%p %y %m %U %s %T@\\n' 2>/dev/null | sort`,
      'sh',
      ...folders,
    ]);

  /** Puts Docker 29's client and Compose 5 ahead of Debian's. */
  async function useNewClients() {
    await host.must(['mkdir', '-p', '/root/.docker/cli-plugins']);
    await host.must(['ln', '-s', `${rootPath('new-clients')}/bin/docker`, '/usr/local/bin/docker']);
    await host.must(['ln', '-s', `${rootPath('new-clients')}/bin/docker-compose`, '/root/.docker/cli-plugins/']);
  }
  return { ...host, json, belongings, useNewClients, docker: (...args) => host.must(['docker', ...args]) };
}
