import { cleanPath, isWithin } from '../../oci/paths.js';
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
  // Podman and CRI-O write these for a time zone, and for a user that the image lacks.
  [/^\/etc\/(?:localtime|passwd|group)$/, `${OWN_FOLDER}/(?:localtime|passwd|group)`],
  [/^\/catatonit$/, '/catatonit', true],
  // What BuildKit and Buildah give a build's step.
  [
    /^\/etc\/(?:hosts|resolv\.conf)$/,
    '/(?:buildkit|runc-\\w+)/executor/(?:hosts\\.?\\w*|resolv(?:-host)?\\.conf)',
    true,
  ],
  [/^\/dev\/otel-grpc\.sock$/, '/otel-grpc\\.sock', true],
  [
    /^\/etc\/(?:hosts|hostname|resolv\.conf)$|^\/run\/\.containerenv$/,
    '/buildah\\d+/(?:hosts|hostname|resolv\\.conf|run/\\.containerenv)',
  ],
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

/** The host paths that a mount opens up: a bind's source, a block device, or an overlay's layers. */
export function sourcesOf(mount: Mount): string[] {
  if (isBind(mount)) return [mount.source ?? ''];
  if (mount.type === 'devtmpfs') return ['/dev'];
  const options = (mount.options ?? []).flatMap((option) => option.split(','));
  const layers = options.flatMap((option) => /^(?:lower|upper|work)dir\+?=(.*)/s.exec(option)?.[1]?.split(':') ?? []);
  return [...layers, mount.source ?? ''].filter((path, index) => index < layers.length || path.startsWith('/'));
}

/** Those of them that the container can change. An overlay never writes to a lower layer. */
export function writableSourcesOf(mount: Mount): string[] {
  if (isReadOnly(mount)) return [];
  const options = mount.options
    ?.flatMap((option) => option.split(','))
    .filter((option) => !option.startsWith('lowerdir'));
  return sourcesOf({ ...mount, options });
}

/** Whether all that a mount shows is the image's own, as for a path that stays writable on a read-only root. */
function isOfImage(mount: Mount, { spec, host }: Pick<Step, 'spec' | 'host'>): boolean {
  if (!spec.root?.readonly) return false;
  const [root] = host.locate(spec.root.path ?? 'rootfs');
  const sources = sourcesOf(mount);
  return root !== '/' && sources.length > 0 && sources.every((source) => isWithin(host.locate(source)[0], root));
}

/** Where containerd mounts a pod's image volume, and the empty layer that Podman puts beside an image. */
const FOR_IMAGES = [
  '^/run/(?:k3s/)?containerd/io\\.containerd\\.grpc\\.v1\\.cri/image-volumes/[0-9a-f]{64}/[0-9a-f]{64}(?:/|$)',
  `${OWN_FOLDER}/overlay/\\d+/lower$`,
];

/** Such a mount holds nothing of the host's, and no write to it can be lost. */
function isReadOnlyImage(mount: Mount, { host }: Pick<Step, 'host'>): boolean {
  const isImage = (path: string) => host.isInImage?.(path) || FOR_IMAGES.some((form) => new RegExp(form).test(path));
  const sources = sourcesOf(isBind(mount) ? mount : { ...mount, source: undefined });
  const isWritable = isBind(mount)
    ? !isReadOnly(mount)
    : mount.type !== 'overlay' || /(?:^|,)upperdir=/.test(String(mount.options));
  return !isWritable && sources.length > 0 && sources.every((source) => host.locate(source).some(isImage));
}

/** Whether a mount brings in data from outside that the user, not the engine or an entitlement, asked for. */
export function isVolume(mount: Mount, { spec, host, edits }: Pick<Step, 'spec' | 'host' | 'edits'>): boolean {
  if (!isBind(mount) && VIRTUAL.includes(mount.type ?? '')) return false;
  if (isOfImage(mount, { spec, host })) return false;
  if (isReadOnlyImage(mount, { host })) return false;
  if (!isBind(mount)) return true;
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
  if (isReadOnly(mount) && host.isPartOfDevice?.(mount.source ?? '')) return false;
  return !ENGINE_MOUNTS.some(
    ([place, origin, readOnly]) =>
      place.test(destination) && (!readOnly || isReadOnly(mount)) && new RegExp(`${origin}$`).test(source()),
  );
}
