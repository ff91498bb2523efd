// The containers that runtimes have on this machine, whichever engine made them.
import { caught, quote, Refusal } from '../core/oci/refusal.js';
import { podOf, storedIdOf, taskNamespaceOf } from '../core/policy/pod.js';
import { openBundle } from '../runtime/wrapper/bundle/open.js';
import { configPath } from '../runtime/wrapper/bundle/side-files.js';
import { entitlementsOf, originalSpecOf } from '../runtime/wrapper/container.js';
import { type State, stateOf } from '../system/runtime.js';
import type { Input } from './input.js';
import { containersLike, runtimeBehind, stateRoots } from './state-roots.js';

export interface Live {
  id: string;
  /** `docker`, `podman`, `containerd`, `crio`, or `none` for a runtime called by hand. */
  engine: string;
  state: State;
  /** For a pod's container: `NAMESPACE/POD/CONTAINER`. */
  podName?: string;
}

/** The engine whose container a bundle is, by the folder's place. */
export function engineOfBundle(folder: string, annotations: Record<string, string> = {}): string | undefined {
  const namespace = taskNamespaceOf(folder);
  if (namespace) return namespace === 'moby' ? 'docker' : 'containerd';
  if (!storedIdOf(folder)) return undefined;
  return annotations['io.container.manager'] === 'cri-o' ? 'crio' : 'podman';
}

export function podNameOf(id: string, { annotations = {}, bundle }: State): string | undefined {
  const pod = podOf({ annotations }, { id, bundle });
  return pod && `${pod.namespace}/${pod.name}/${pod.container ?? '(sandbox)'}`;
}

async function liveAt(place: { root: string; id: string }): Promise<Live | undefined> {
  const state = await stateOf(place.id, {
    path: runtimeBehind(place),
    flags: ['--root', place.root],
    env: process.env,
  });
  if (!state) return undefined;
  return {
    id: place.id,
    engine: engineOfBundle(state.bundle, state.annotations) ?? 'none',
    state,
    podName: podNameOf(place.id, state),
  };
}

export async function allLive(roots = stateRoots()): Promise<Live[]> {
  const found: Live[] = [];
  for (const place of containersLike('', roots)) {
    // A folder there may be no container, or one that ends as we look.
    const live = await liveAt(place).catch(() => undefined);
    if (live) found.push(live);
  }
  return found;
}

/** A container by its id or the start of that, or as `[NAMESPACE/]POD/CONTAINER`. */
export async function findLive(given: string, root?: string): Promise<Live | undefined> {
  const name = given.replace(/^[\w-]+:\/\//, '');
  const roots = root ? [root] : stateRoots();
  const found = name.includes('/')
    ? (await allLive(roots)).filter(({ podName }) => `/${podName}`.endsWith(`/${name}`))
    : await Promise.all(containersLike(name, roots).slice(0, 2).map(liveAt));
  if (found.length > 1)
    throw new Refusal(`more than one container matches ${quote(given)}. Give its whole id, or --root`);
  return found[0];
}

/** The spec that a container was created from, before any entitlement. */
export function inputOfLive({ id, podName, state }: Live): Input {
  const entitled = caught(() => entitlementsOf(state)).value;
  const spec = (entitled && originalSpecOf(entitled)) ?? openBundle(state.bundle).spec;
  return { name: podName ?? id.slice(0, 12), folder: state.bundle, file: configPath(state.bundle), spec };
}
