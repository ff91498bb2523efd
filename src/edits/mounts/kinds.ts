import { cleanPath } from '../../oci/paths.js';
import { type Mount, namespaceOf } from '../../oci/spec.js';
import type { Step } from '../host.js';
import { sharesHostNamespace } from '../namespaces.js';

/** Filesystems that hold none of the host's data. */
export const VIRTUAL = ['proc', 'sysfs', 'tmpfs', 'ramfs', 'devpts', 'mqueue', 'cgroup', 'cgroup2'];

export const HOST_PROC: Mount = {
  destination: '/host/proc',
  type: 'bind',
  source: '/proc',
  options: ['rbind', 'nosuid', 'noexec', 'nodev', 'ro', 'rro', 'rprivate'],
};

/** The folder that Docker, containerd's CRI, Podman, CRI-O or nerdctl keeps for one container. */
const OWN_FOLDER =
  '/(?:(?:containers|sandboxes)/[0-9a-f]{64}|[\\w-]+-containers/[0-9a-f]{64}/userdata|(?:containers|etchosts)/[\\w.-]+/[0-9a-f]{64})';
const POD = '/pods/[0-9a-f-]{32,36}';

/** Destination, then the kind of source that an engine supplies for it. Neither alone will do. */
const ENGINE_MOUNTS: [destination: RegExp, source: string, readOnly?: true][] = [
  [/^\/etc\/hosts$/, `(?:${OWN_FOLDER}/hosts|${POD}/etc-hosts)`],
  [/^\/etc\/hostname$/, `${OWN_FOLDER}/hostname`],
  [/^\/etc\/resolv\.conf$/, `${OWN_FOLDER}/resolv\\.conf`],
  [/^\/dev\/shm$/, `${OWN_FOLDER}/(?:mounts/)?shm`],
  [/^\/run\/\.containerenv$/, `${OWN_FOLDER}/\\.containerenv`],
  [/^\/run\/secrets$/, `${OWN_FOLDER}/run/secrets`],
  [/^\/dev\/termination-log$/, `${POD}/containers/[\\w-]+/[0-9a-f]+`],
  [
    /^(?:\/var)?\/run\/secrets\/kubernetes\.io\/serviceaccount$/,
    `${POD}/volumes/kubernetes\\.io~(?:projected|secret)/[\\w.-]+`,
  ],
  [
    /^(?:(?:\/usr)?\/sbin\/(?:docker-init|tini)|\/dev\/init|\/run\/podman-init)$/,
    '/(?:docker-init|tini|tini-static|catatonit)',
    true,
  ],
  // ctr lends these two of the host's own files to a container on the host's network.
  [/^\/etc\/hosts$/, '^/etc/hosts', true],
  [/^\/etc\/resolv\.conf$/, '^(?:/etc/|/run/[\\w/]+/(?:stub-)?)resolv\\.conf', true],
];

export function isBind({ type, options = [] }: Mount): boolean {
  return type === 'bind' || options.includes('bind') || options.includes('rbind');
}

/** The last of `ro` and `rw` wins, and the recursive forms are applied after both. */
export function isReadOnly({ options = [] }: Mount): boolean {
  if (options.includes('rrw')) return false;
  return options.includes('rro') || options.lastIndexOf('ro') > options.lastIndexOf('rw');
}

/** Whether a mount brings in data from outside that the user, not the engine or an entitlement, asked for. */
export function isVolume(mount: Mount, { spec, host, edits }: Pick<Step, 'spec' | 'host' | 'edits'>): boolean {
  if (!isBind(mount)) return !VIRTUAL.includes(mount.type ?? '');
  const destination = cleanPath(mount.destination);
  if (destination === HOST_PROC.destination && edits.some((edit) => edit.kind === 'host-proc')) return false;
  const source = () => host.locate(mount.source ?? '')[0];
  // A user namespace may not mount sysfs, so rootless specs bind it.
  if ((destination === '/sys' || destination === '/sys/fs/cgroup') && isReadOnly(mount) && source() === destination) {
    return !(namespaceOf(spec, 'user') || host.isRootless());
  }
  // An engine lends these with the host's IPC namespace, of which they are a part.
  if ((destination === '/dev/shm' || destination === '/dev/mqueue') && source() === destination) {
    return !sharesHostNamespace('ipc', { spec, host });
  }
  return !ENGINE_MOUNTS.some(
    ([place, origin, readOnly]) =>
      place.test(destination) && (!readOnly || isReadOnly(mount)) && new RegExp(`${origin}$`).test(source()),
  );
}
