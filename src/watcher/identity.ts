// Which container a cgroup is, and which workload that container is one run of. No engine is asked, so that one that
// hangs or has already forgotten a container costs nothing.
import { dirname } from 'node:path';
import { dig, entriesAt, listAt, nameIn, textAt } from '../core/oci/json-fields.js';
import { isWithin } from '../core/oci/paths.js';
import { orNothing } from '../core/oci/refusal.js';
import type { Spec } from '../core/oci/spec.js';
import { podOf } from '../core/policy/pod.js';
import { type Identity, UNNAMED } from '../evidence/history.js';
import { cgroupPathOf } from '../system/cgroups.js';
import { exists, statusAt } from '../system/lookup.js';
import { kernelText } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import { storedState } from '../system/stored-state.js';
import type { InManifest } from '../workload/manifest.js';
import { engineOfBundle, podNameOf } from '../workload/running.js';
import { containersLike, stateRoots } from '../workload/state-roots.js';
import { isTrial } from './trials.js';

/** The kernel's first cgroup namespace has this number. */
const FIRST_NAMESPACE = 0xeffffffb;

/** A test of whether a cgroup's path from the kernel's root is that of the container whose first process is `pid`. */
export function isCgroupOf(id: string, pid: number): (path: string) => boolean {
  const own = cgroupPathOf(pid, 'pids');
  if (!own || own === cgroupPathOf('self', 'pids')) return () => false;
  // The first process may have moved into a cgroup below the container's.
  const at = own.indexOf(id);
  const top = at < 0 ? own : own.slice(0, `${own}/`.indexOf('/', at));
  const seesAll = statusAt('/proc/self/ns/cgroup')?.ino === FIRST_NAMESPACE;
  return (path) => (seesAll ? isWithin(path, top) : `${path}/`.includes(`${top.replace(/^(?:\/\.\.)+/, '')}/`));
}

export interface Found {
  id: string;
  state: State;
}

/** Those of this process's user. Another user writes a rootless runtime's state, and could pass a container off as any other. */
export function ownRoots(others: readonly string[] = []): string[] {
  const uid = process.geteuid?.();
  return [
    ...stateRoots().filter((root) => (uid ? isWithin(root, `/run/user/${uid}`) : !isWithin(root, '/run/user'))),
    ...others,
  ];
}

const jsonAt = (path: string): unknown => orNothing(() => JSON.parse(kernelText(path)));

/** For a container whose annotations make the quick reading of runc's state unsure, as one named "bundle" does. The last counts. */
function wholeStateAt(folder: string): State | undefined {
  const stored = jsonAt(`${folder}/state.json`);
  const pairs = (listAt(stored, 'config', 'labels') ?? []).map((label) => label.split(/=(.*)/s, 2));
  const [pid, { bundle, ...annotations }] = [dig(stored, 'init_process_pid'), Object.fromEntries(pairs)];
  return typeof pid === 'number' && bundle ? { pid, status: 'unknown', bundle, annotations } : undefined;
}

function foundAt({ root, id }: { root: string; id: string }): Found[] {
  const state =
    storedState(id, exists(`${root}/${id}/status`) ? 'crun' : 'runc', root) ?? wholeStateAt(`${root}/${id}`);
  return state ? [{ id, state }] : [];
}

export const allContainers = (roots: readonly string[]) => containersLike('', roots).flatMap(foundAt);

/** The runtimes' folders that a cgroup's path names. A runtime makes one when it starts to create the container. */
export function stateFoldersOf(path: string, roots: readonly string[]): { root: string; id: string }[] {
  const names = path
    .split('/')
    .flatMap((name) => [name, name.replace(/^.*[-:](?=[0-9a-f]{64})|^(?:runc|crun)-|\.scope$/g, '')]);
  return roots.flatMap((root) =>
    [...new Set(names)].filter((id) => id && exists(`${root}/${id}`)).map((id) => ({ root, id })),
  );
}

/** The container whose cgroup has this path, once its runtime has finished creating it. `searches`: also one that the path does not name. */
export function containerAt(path: string, roots: readonly string[], searches: boolean): Found | undefined {
  const named = stateFoldersOf(path, roots).flatMap(foundAt);
  const isIt = ({ id, state }: Found) => isCgroupOf(id, state.pid)(path);
  // One that has ended already cannot be asked, but nobody else could have known its random id.
  const hasJustEnded = ({ id, state }: Found) =>
    /^[0-9a-f]{64}$/.test(id) &&
    !exists(`/proc/${state.pid}/ns/mnt`) &&
    (process.geteuid?.() || !path.includes('/user@'));
  return (
    named.find((one) => isIt(one) || hasJustEnded(one)) ?? (searches ? allContainers(roots).find(isIt) : undefined)
  );
}

/** One spelling for each image: without the default registry, and with its tag. */
export function canonicalImage(reference: string): string {
  const short = reference.replace(/^(?:docker\.io\/(?:library\/)?|localhost\/)/, '');
  return !short || /[:@][^/]*$/.test(short) ? short : `${short}:latest`;
}

/** Engines make up a name such as brave_turing, which nobody relies on for a container that is removed when it ends. */
export const workloadName = (name: string, isRemoved: boolean) =>
  isRemoved && /^[a-z]+_[a-z]+\d?$/.test(name) ? UNNAMED : name;

/** Kubernetes adds random parts to an owner's name, from an alphabet without vowels, and a StatefulSet adds a number. */
export const ownerOfPod = (pod: string) =>
  pod.replace(/(?:-(?:[bcdfghjklmnpqrstvwxz2456789]{6,10}|\d+))?-[bcdfghjklmnpqrstvwxz2456789]{5}$|-\d+$/, '');

/** Of a manifest's container, once it runs on a node. */
export function identityInManifest({ object, container }: InManifest): Identity {
  const name = textAt(object, 'metadata', 'name') ?? '';
  const owner = dig(object, 'kind') === 'Pod' ? ownerOfPod(name) : name;
  return {
    engine: 'containerd',
    name: `${textAt(object, 'metadata', 'namespace') ?? 'default'}/${owner}/${dig(container, 'name')}`,
    image: canonicalImage(textAt(container, 'image') ?? ''),
  };
}

/** Of a container as Docker describes it, in its own file or through its client. */
export function identityInDocker(described: unknown, isRemoved: boolean): Identity {
  const [project, service] = ['project', 'service'].map((key) =>
    textAt(described, 'Config', 'Labels', `com.docker.compose.${key}`),
  );
  const own = nameIn(described) ?? '';
  // An image that Compose built has these labels too, but not the hash.
  const isService = project && service && dig(described, 'Config', 'Labels', 'com.docker.compose.config-hash');
  const name = isService ? `${project}/${service}` : workloadName(own, isRemoved);
  return { engine: 'docker', name, image: canonicalImage(textAt(described, 'Config', 'Image') ?? '') };
}

export type Named = { identity: Identity; container: string };

function inDocker(id: string, { mounts = [] }: Spec): Named | undefined {
  const mounted = mounts
    .map(({ source = '' }) => /^(.*\/containers)\/[0-9a-f]{64}\/[^/]+$/.exec(source)?.[1])
    .find(Boolean);
  const folder = `${mounted ?? '/var/lib/docker/containers'}/${id}`;
  const described = jsonAt(`${folder}/config.v2.json`);
  const container = nameIn(described);
  return container
    ? {
        identity: identityInDocker(described, dig(jsonAt(`${folder}/hostconfig.json`), 'AutoRemove') === true),
        container,
      }
    : undefined;
}

function inPodman(id: string, bundle: string, { linux }: Spec): Named | undefined {
  // A Quadlet unit removes its container too, and gives the next one the same name.
  const isOfUnit = /\.service\/(?:runtime\/)?libpod-payload/.test(linux?.cgroupsPath ?? '');
  const store = dirname(dirname(bundle));
  for (const file of ['containers.json', 'volatile-containers.json']) {
    const [, stored] = entriesAt(jsonAt(`${store}/${file}`)).find(([, one]) => textAt(one, 'id') === id) ?? [];
    const [container] = listAt(stored, 'names') ?? [];
    const image = /"image-name":"([^"]*)"/.exec(textAt(stored, 'metadata') ?? '')?.[1] ?? '';
    if (container)
      return {
        identity: {
          engine: 'podman',
          name: workloadName(container, file.startsWith('volatile') && !isOfUnit),
          image: canonicalImage(image),
        },
        container,
      };
  }
  return undefined;
}

/** The workload, and the container's own name. Nothing for what is no workload: a trial, or a pod's sandbox. */
export function identify({ id, state }: Found, spec: Spec): Named | undefined {
  const { bundle, annotations = {} } = state;
  const engine = engineOfBundle(bundle, annotations) ?? 'none';
  const pod = podOf({ annotations }, { id, bundle });
  if (pod?.sandbox || isTrial(id)) return undefined;
  const image = canonicalImage(
    annotations['io.kubernetes.cri.image-name'] ?? annotations['io.kubernetes.cri-o.ImageName'] ?? '',
  );
  const container = podNameOf(id, state) ?? annotations['nerdctl/name'] ?? id;
  const name = pod ? container.replace(/(?<=\/).*(?=\/)/, ownerOfPod) : container;
  const named = engine === 'docker' ? inDocker(id, spec) : engine === 'podman' ? inPodman(id, bundle, spec) : undefined;
  return named ?? { identity: { engine, name, image }, container };
}
