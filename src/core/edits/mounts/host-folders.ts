// The host's folders that hand over the host to a container that mounts them.
import { lazy } from '../../oci/lazy.js';
import { isWithin } from '../../oci/paths.js';
import type { Spec } from '../../oci/spec.js';

export interface HostFolder {
  path: string;
  /** Whether reading is enough: it holds keys, or sockets, which take connections on a read-only mount too. */
  isOpenToReaders: boolean;
  /** Whether something below it may be mounted all the same, given its path from there. */
  except?: (path: string) => boolean;
}

const words = (text: string) => text.trim().split(/\s+/);
const inside = (folder: string, names: string) => words(names).map((name) => `${folder}/${name}`);

/** The pattern is compiled on its first use, because most containers never need it. */
function below(...patterns: string[]): (path: string) => boolean {
  const compiled = lazy(() => new RegExp(`^/(?:${patterns.join('|')})(?:/|$)`));
  return (path) => compiled().test(path);
}

const SYSTEM = words('/boot /dev /etc /lib /proc /run/systemd /sys /usr');

const KEYS_AND_SOCKETS = words(`
  /root/.ssh /root/.kube /var/lib/etcd /var/lib/rancher/k3s/server /var/lib/rancher/rke2/server
  /run/dbus /run/user/0 /run/entitled-runc /run/docker /run/containerd /run/k3s /run/crio /run/libpod /run/nri`);

/** containerd mounts a pod's image volumes beside its sockets. */
const IMAGE_VOLUMES = below('(?:containerd/)?io\\.containerd\\.grpc\\.v1\\.cri/image-volumes/[^/]+/[^/]+');

/** Root runs what is in these, or takes its accounts or settings from them. */
const RUN_BY_ROOT = [
  ...words('/bin /sbin /lib32 /lib64 /libx32 /efi /snap /nix /root/bin /var/spool/cron /var/spool/at'),
  ...inside('/opt', 'bin cni containerd entitled-runc nri'),
  ...inside('/var/cache', 'apt dnf'),
  ...inside('/var/lib', 'dpkg apt rpm snapd/snaps dkms cloud systemd sss extrausers polkit-1 entitled-runc'),
  ...inside('/run', 'udev tmpfiles.d sysctl.d modprobe.d sudo userdb cdi'),
];

const VOLUME = 'volumes/[^/]+/_data';
const OF_CRI = 'io\\.containerd\\.grpc\\.v1\\.cri/containers/[^/]+/volumes/[^/]+';
const OF_PODMAN = '[\\w-]+-containers/[^/]+/userdata/(?:overlay|secrets|notify|mounts|run/secrets)';

/** By engine: the volumes that it keeps, its usual folders, and the path in a spec that shows a folder that was moved. */
const ENGINE_DATA: [volumes: HostFolder['except'], usual: string, moved?: RegExp][] = [
  [
    // Under userns-remap, all of it is in a folder named for the ids.
    below(`(?:\\d+\\.\\d+/)?(?:${VOLUME}|plugins/[^/]+/propagated-mount/[^/]+|tmp/safe-mount\\d+)`),
    '/var/lib/docker',
    /^(\/.+)\/containers\/[0-9a-f]{64}\/(?:hosts|hostname|resolv\.conf)$/,
  ],
  [
    below(`(?:storage/)?(?:${VOLUME}|${OF_PODMAN})`),
    '/var/lib/containers /run/containers',
    /^(\/.+)\/(?:overlay\/[0-9a-f]{64}\/merged|[\w-]+-containers\/[0-9a-f]{64}\/userdata\/[^/]+)$/,
  ],
  [below(OF_CRI), '/var/lib/containerd', /^(\/.+)\/io\.containerd\.grpc\.v1\.cri\/sandboxes\/[0-9a-f]{64}\/[^/]+$/],
  [below('[^/]+/volumes/[^/]+/[^/]+/_data'), '/var/lib/nerdctl'],
  [below(`[^/]+/(?:storage/[^/]+|agent/containerd/${OF_CRI})`), '/var/lib/rancher'],
  [
    // A storage driver mounts a pod's volume below plugins/ as well.
    below('pods/[^/]+/(?:volumes|volume-subpaths|containers)/[^/]+/[^/]+', 'plugins/kubernetes\\.io/[^/]+/[^/]+/[^/]+'),
    '/var/lib/kubelet',
    /^(\/.+)\/pods\/[0-9a-f-]{32,36}\/etc-hosts$/,
  ],
  [undefined, '/var/lib/buildkit /var/lib/crio /run/runc /run/crun'],
];

/** A shell, ssh or a tool of root's reads any name there that starts with a dot. The rest is root's own work. */
const ROOTS_HOME: HostFolder = { path: '/root', isOpenToReaders: false, except: (path) => /^\/[^.]/.test(path) };

/** A Dockerfile cannot name a path of the host's, so what a build's step gets from the engine's data is BuildKit's own. */
function isBuildStep({ root }: Spec): boolean {
  const home = /^(.*\/buildkit)\/(?:runc-\w+\/)?executor\/\w+\/rootfs$/.exec(root?.path ?? '')?.[1];
  // A folder that was moved is known only from the spec's own paths, which a mount can forge.
  return ENGINE_DATA.some(([, usual]) => words(usual).some((path) => home && isWithin(home, path)));
}

/** Those of the host that `spec` is for. The paths in a spec show where its engine really keeps its data. */
export function hostFoldersFor(spec: Spec): HostFolder[] {
  const paths = [spec.root?.path, ...(spec.mounts ?? []).map(({ source }) => source)];
  const data = ENGINE_DATA.flatMap(([except, usual, moved]) =>
    [...new Set([...words(usual), ...paths.flatMap((path) => moved?.exec(path ?? '')?.[1] ?? [])])].map((path) => ({
      path,
      isOpenToReaders: false,
      except,
    })),
  );
  return [
    ...SYSTEM.map((path) => ({ path, isOpenToReaders: true })),
    ...KEYS_AND_SOCKETS.map((path) => ({ path, isOpenToReaders: true, except: IMAGE_VOLUMES })),
    ...RUN_BY_ROOT.map((path) => ({ path, isOpenToReaders: false })),
    ROOTS_HOME,
    ...(isBuildStep(spec) ? [] : data),
  ];
}
