// A container as it is, and as it would be without its entitlements. The difference tells a denial from a failure that
// would have happened anyway, so the workload never has to run unconfined.

import { closeSync, openSync } from 'node:fs';
import type { TaggedEdit } from '../core/edits/edit.js';
import { mappedId } from '../core/edits/mounts/image.js';
import { holdsLibraries, programFoldersOf } from '../core/edits/mounts/program-folders.js';
import { sharesHostNamespace } from '../core/edits/namespaces.js';
import { canonicalCapability } from '../core/edits/process/capability-names.js';
import { cleanPath, isWithin, isWithinAny } from '../core/oci/paths.js';
import { caught, orNothing } from '../core/oci/refusal.js';
import type { Mount, Spec } from '../core/oci/spec.js';
import { editsNamed } from '../core/plan/named.js';
import type { InForce } from '../core/plan/plan.js';
import type { Circumstances } from '../core/policy/select.js';
import { ownSettingsOf } from '../evidence/own-settings.js';
import type { Origin } from '../evidence/use.js';
import { openBundle } from '../runtime/wrapper/bundle/open.js';
import { entitlementsOf, originalSpecOf } from '../runtime/wrapper/container.js';
import { localHost } from '../system/facts.js';
import { exists } from '../system/lookup.js';
import { isRootless, kernelText, startTimeOf } from '../system/proc.js';
import type { State } from '../system/runtime.js';
import type { Actor, Event } from './events.js';

/** In the kernel's clock ticks since boot, as a process's start is. Each is a hundredth of a second. */
export const ticksNow = () => Math.round(Number.parseFloat(kernelText('/proc/uptime')) * 100);

const idMapOf = (pid: number, kind: 'uid' | 'gid') =>
  [...kernelText(`/proc/${pid}/${kind}_map`).matchAll(/(\d+) +(\d+) +(\d+)/g)].map(([, inside, outside, size]) => ({
    containerID: Number(inside),
    hostID: Number(outside),
    size: Number(size),
  }));

export class WatchedContainer {
  readonly enforced: Spec;
  readonly original: Spec;
  readonly entitlements: InForce[];
  /** What the wrapper warned of when it created the container. */
  readonly warnings: string[];
  /** When its first process began, in the kernel's ticks and by the calendar. One that has ended has no ticks. */
  readonly born?: string;
  readonly started: number;
  readonly isOnHostNetwork: boolean;
  /** Where its files are seen from here. */
  readonly root: string;
  readonly #held?: number;
  readonly #mapped: Spec;
  readonly #ownSettings: TaggedEdit[];
  #tops = new Map<string, string>();
  readonly #programFolders = new Set<string>();

  /**
   * `holdsRoot` keeps its files readable after it has ended. That also keeps its mounts alive, so it is only for a trial.
   * A trial is met before the runtime has changed its root.
   */
  constructor(
    readonly state: State,
    holdsRoot = false,
  ) {
    // Under plain runc, a container's author can write any record. Only one that its bundle vouches for counts.
    const recorded = caught(() => entitlementsOf(state)).value;
    const entitled = recorded?.spec ? recorded : undefined;
    this.enforced = entitled?.spec ?? openBundle(state.bundle).spec;
    this.entitlements = entitled?.record.entitlements ?? [];
    const original = (entitled && originalSpecOf(entitled)) ?? this.enforced;
    const { edits = [], without = original } = this.entitlements.length ? {} : ownSettingsOf(original);
    [this.original, this.#ownSettings] = [without, edits];
    this.warnings = entitled?.warnings ?? [];
    // A rootless engine's own user namespace is in no spec.
    this.#mapped = isRootless()
      ? {
          linux: {
            namespaces: [{ type: 'user' }],
            uidMappings: idMapOf(state.pid, 'uid'),
            gidMappings: idMapOf(state.pid, 'gid'),
          },
        }
      : this.enforced;
    this.born = startTimeOf(state.pid);
    this.started = Date.now() - (this.born ? 10 * (ticksNow() - Number(this.born)) : 0);
    const host = localHost(state.bundle);
    this.isOnHostNetwork = orNothing(() => sharesHostNamespace('network', { spec: this.enforced, host })) ?? false;
    const own = `/proc/${state.pid}/root`;
    const onHost = () => host.locate(this.enforced.root?.path ?? 'rootfs')[0];
    const held = holdsRoot ? [own + onHost(), own].find(exists) : undefined;
    this.#held = held ? openSync(held, 'r') : undefined;
    this.root = held ? `/proc/self/fd/${this.#held}` : own;
  }

  close = () => this.#held !== undefined && closeSync(this.#held);

  /** Whether entitlements hold it, or else the engine's own settings. */
  get isConfined(): boolean {
    return this.entitlements.length + this.#ownSettings.length > 0;
  }

  /** What holds it. */
  edits = (circumstances: Circumstances, entitlements: readonly InForce[] = this.entitlements) => [
    ...editsNamed(entitlements, circumstances),
    ...this.#ownSettings,
  ];

  /** Finds where each mount and each program folder really is, as a path may go through a link. */
  async placeMounts(resolve: (destination: string) => Promise<string | undefined>): Promise<void> {
    const tops = new Map<string, string>();
    for (const { destination } of [...(this.enforced.mounts ?? []), ...(this.original.mounts ?? [])]) {
      const isKnown = tops.has(destination) || /^\/(?:proc|sys|dev)(?:\/|$)/.test(destination);
      const top = isKnown ? undefined : await resolve(destination);
      if (top) tops.set(destination, top);
    }
    this.#tops = tops;
    for (const folder of programFoldersOf(this.original.process)) {
      const path = (await resolve(folder)) ?? folder;
      if (!holdsLibraries(path)) this.#programFolders.add(path);
    }
  }

  isAmongPrograms = (path: string) => isWithinAny(path, this.#programFolders);

  /** Where one of its mounts really is. */
  topOf = ({ destination }: Mount) => this.#tops.get(destination) ?? cleanPath(destination);

  mountAt = (spec: Spec, path: string) => spec.mounts?.findLast((mount) => isWithin(path, this.topOf(mount)));

  inside = (kind: 'uid' | 'gid', id: number) => mappedId(this.#mapped, kind, id, 'containerID') ?? id;

  /** An event of the probe's, with its ids as the container sees them. */
  translated(event: Event): Event {
    const ids = { uid: this.inside('uid', event.uid), gid: this.inside('gid', event.gid) };
    if (event.kind !== 'exec' || !event.file) return { ...event, ...ids };
    return { ...event, ...ids, file: { ...event.file, uid: this.inside('uid', event.file.uid ?? 0) } };
  }

  originOf = ({ uid, lineage }: Actor): Origin => ({
    uid,
    parent: lineage?.parent,
    isFromExec: lineage && lineage.ancestor !== this.state.pid,
  });

  /** Whether a process with this uid has a capability under `spec`. Any user but root has the ambient ones only. */
  has(spec: Spec, capability: string, uid: number): boolean {
    const { capabilities, user } = spec.process ?? {};
    const names = uid === 0 ? capabilities?.bounding : uid === user?.uid ? capabilities?.ambient : [];
    return names?.map(canonicalCapability).includes(capability) ?? false;
  }

  lost = (capability: string, uid: number) =>
    this.has(this.original, capability, uid) && !this.has(this.enforced, capability, uid);

  /** Whether entitlements are what keeps a setuid program or a file capability from taking effect. */
  get lostNewPrivileges(): boolean {
    return Boolean(this.enforced.process?.noNewPrivileges && !this.original.process?.noNewPrivileges);
  }
}
