// Which daemon the user's client talks to. Only the host's own and a rootless one read files that we can write.
import { homedir } from 'node:os';
import { execaSync } from 'execa';
import { textAt } from '../../../core/oci/json-fields.js';
import { lazy } from '../../../core/oci/lazy.js';
import { Refusal } from '../../../core/oci/refusal.js';
import { realPath, statusAt } from '../../../system/lookup.js';
import { findProgram } from '../../../system/programs.js';
import { Client } from '../../../workload/clients/client.js';
import { allDaemonsOf, askEngine, daemonsOf } from '../daemons.js';

const endpoint = lazy(() => {
  const words = ['context', 'inspect', '--format', '{{.Endpoints.docker.Host}}'];
  return (
    execaSync('docker', words, { reject: false, stdin: 'ignore', timeout: 10_000 }).stdout?.trim() ||
    'unix:///var/run/docker.sock'
  );
});

/** The user whose rootless daemon that is, also while it is down. */
function ownerOfEndpoint(): number | undefined {
  const path = /^unix:\/\/(.*)/.exec(endpoint())?.[1];
  if (!path || /\/\.docker\/(?:desktop|run)\//.test(path)) return undefined;
  return statusAt(path)?.uid || Number(/^\/run\/user\/(\d+)\//.exec(path)?.[1]) || undefined;
}

export const isOwnDaemon = () => Boolean(process.geteuid?.()) && ownerOfEndpoint() === process.geteuid?.();

/** The running daemon that we are to configure. */
export const targetDaemon = () =>
  isOwnDaemon()
    ? allDaemonsOf('dockerd').find(({ uid }) => uid === process.geteuid?.())
    : daemonsOf('dockerd').find(({ uid }) => !uid);

export const usualFile = () =>
  isOwnDaemon()
    ? `${process.env.XDG_CONFIG_HOME || `${homedir()}/.config`}/docker/daemon.json`
    : '/etc/docker/daemon.json';

const asThatUser = (uid: number) => `Run "entitle install docker" as the user with uid ${uid}, without sudo`;

export async function checkTarget(): Promise<string[]> {
  if (isOwnDaemon()) return [];
  const owner = ownerOfEndpoint();
  if (owner)
    throw new Refusal(
      `your client talks to a rootless daemon at ${endpoint()}, which does not read /etc/docker. ${asThatUser(owner)}`,
    );

  const info = JSON.parse((await askEngine(['docker', 'info', '--format', '{{json .}}'])) ?? '{}');
  const dataFolder = textAt(info, 'DockerRootDir');
  const isSnap = dataFolder
    ? dataFolder.startsWith('/var/snap/')
    : /^\/snap\/|\/snap$/.test(realPath(findProgram('docker') ?? '/'));
  if (isSnap)
    throw new Refusal(
      "this Docker is the snap, which does not read /etc/docker and may run no program from outside itself. Install Docker from your distribution's packages or its own",
    );
  if (dataFolder ? !(await new Client(['docker']).isLocal()) : !endpoint().startsWith('unix://'))
    throw new Refusal(
      `your client talks to ${endpoint()}, whose daemon does not read this machine's files. Install on that host, or for this one's daemon set DOCKER_CONTEXT=default and unset DOCKER_HOST`,
    );

  // Under sudo, the client is root's, and may not be the one that the user means.
  const users = [...new Set(allDaemonsOf('dockerd').flatMap(({ uid }) => uid || []))];
  if (users[0] && !dataFolder && !targetDaemon())
    throw new Refusal(
      `the only Docker that runs here is rootless, and does not read /etc/docker. ${asThatUser(users[0])}, or start the host's daemon first`,
    );
  return users.map((uid) => `a rootless Docker runs here too, and this does not cover it. ${asThatUser(uid)}`);
}
