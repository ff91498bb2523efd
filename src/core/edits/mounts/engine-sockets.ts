import { cleanPath } from '../../oci/paths.js';
import { quote, Refusal } from '../../oci/refusal.js';
import type { Mount } from '../../oci/spec.js';
import { engineApiRules } from '../api-rules.js';
import type { Host, Step } from '../host.js';
import { isBind, isVolume } from './kinds.js';

const DOCKER_API_SOCKET = /(?:^|\/)(?:docker|dockerd|podman)(?:[-.][^/]*)?\.sock$/;
const OTHER_ENGINE_SOCKET =
  /(?:^|\/)(?:containerd|crio|cri-dockerd|dockershim|buildkitd)(?:-debug)?\.sock(?:\.ttrpc)?$/;

export function isEngineSocketName(path: string): boolean {
  return DOCKER_API_SOCKET.test(path) || OTHER_ENGINE_SOCKET.test(path);
}

export interface MountedSocket {
  path: string;
  /** `docker` speaks the API that we filter; `other` does not; `inside` comes with a mounted folder. */
  kind: 'docker' | 'other' | 'inside';
}

/** The container engine's socket that a mount hands over, known by its name at either end. */
export function engineSocketOf(mount: Mount, host: Host): MountedSocket | undefined {
  if (!isBind(mount)) return undefined;
  const places = host.locate(mount.source ?? '');
  const [path] = places;
  // Mounting /dev/null over the socket's place hands over nothing.
  if (path === '/dev/null') return undefined;
  const names = [...places, mount.source ?? '', cleanPath(mount.destination)];
  if (names.some((name) => OTHER_ENGINE_SOCKET.test(name))) return { path, kind: 'other' };
  const inside = places.map((place) => host.engineSocketIn(place)).find(Boolean);
  if (inside) return { path: inside, kind: 'inside' };
  return names.some((name) => DOCKER_API_SOCKET.test(name)) ? { path, kind: 'docker' } : undefined;
}

function mountedSockets(step: Step): [Mount, MountedSocket][] {
  return (step.spec.mounts ?? []).flatMap((mount): [Mount, MountedSocket][] => {
    const socket = isVolume(mount, step) ? engineSocketOf(mount, step.host) : undefined;
    if (socket?.kind !== 'inside') return socket ? [[mount, socket]] : [];
    // A cover would fall off when the engine restarts and makes its socket anew.
    throw new Refusal(
      `the folder ${quote(mount.source ?? '')} at ${quote(mount.destination)} holds the engine's socket ` +
        `${quote(socket.path)}, which cannot be covered for good. Mount the socket by itself, and not the folder`,
    );
  });
}

export function removeEngineSockets(step: Step): void {
  for (const [mount] of mountedSockets(step)) {
    step.spec.mounts = step.spec.mounts?.filter((other) => other !== mount);
    step.changed('mounts', `takes away the engine's socket at ${mount.destination}`);
  }
}

export function filterEngineSockets(step: Step): void {
  if (engineApiRules(step.edits)?.only?.includes('none')) return;
  const sockets = mountedSockets(step);
  if (!sockets.length) {
    step.warn('the spec mounts no socket named like docker.sock or podman.sock, so none is filtered');
  }
  for (const [mount, { path, kind }] of sockets) {
    if (kind === 'other') {
      throw new Refusal(`${quote(path)} does not speak the Docker API and would be a way round. Remove that mount`);
    }
    if (!step.host.filterSocket) {
      throw new Refusal(`nothing here can filter ${quote(path)}. Start the container through entitled-runc`);
    }
    mount.source = step.host.filterSocket(path);
    step.changed('mounts', `puts a filter in front of the engine's socket at ${mount.destination}`);
  }
}
