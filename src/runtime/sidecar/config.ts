// What the sidecar's program is told. Those in a hook are stored with the container, so later releases must read them.
import type { EngineApiRules } from '../../core/edits/api-rules.js';
import type { Egress } from '../../core/edits/host.js';
import type { Pod } from '../../core/policy/pod.js';
import type { LogTarget, Runtime } from '../../system/runtime.js';

/** Where refusals go. */
export interface Reporting {
  id: string;
  folder: string;
  pod?: Pod;
  log: LogTarget;
  auditLog?: string;
}

export interface ApiFilterConfig {
  rules: EngineApiRules;
  sockets: [engine: string, filter: string][];
  runtime: Runtime;
  /** The launcher, which goes on to be the runtime that creates the container. */
  creator: number;
}

/** Whom to believe about names, besides the host's own resolver. */
export interface TrustedNames {
  servers: string[];
  /** For a pod: the search domains of the whole cluster, and that of its own namespace. */
  clusterDomains?: string[];
  namespaceDomain?: string;
}

export interface EgressConfig extends Egress {
  /** Given where the policy requires a list. The container's own files then do not say where its names lead. */
  trusted?: TrustedNames;
  /** That list, beyond which no change may go. */
  required?: string[];
  /** Missing where an earlier release made the hook. */
  isChangeable?: true;
}

export interface ChangePlace {
  /** Of the file with the changes to a container's list. */
  name: string;
  /** A path that is there until the container is removed. */
  witness?: string;
}

/** A container that its runtime has created, and not yet started. */
export interface FilteredContainer extends EgressConfig {
  pid: number;
  /** The name of its nftables table. */
  table: string;
  /** Missing where its list cannot be changed. */
  changes?: ChangePlace;
}

/** A sidecar's config, on its stdin. One that starts again after an upgrade gets those of an earlier release. */
export interface SidecarConfig extends Reporting {
  api?: ApiFilterConfig;
  /** Given once it runs in the container's network namespace. Its API sockets are then open from descriptor 3 on. */
  held?: FilteredContainer;
  /** Whether a hook will come to move it there. */
  awaitsHook?: boolean;
}

/** A hook's config, in its last argument. The runtime tells it the rest. */
export interface HookConfig extends Omit<Reporting, 'id' | 'folder' | 'pod'> {
  version: 1;
  egress: EgressConfig;
  /** Whether a sidecar with the API filter is waiting for it. */
  hasSidecar: boolean;
}

/** A request of the engine's API, with the entitlement that it lacks or the one that denies it. */
export interface RefusedRequest {
  request: string;
  needs?: string;
  deniedBy?: string;
}

export interface Denied {
  /** `host`: a connection that did not name a listed one. `program`: an exec that the wrapper refused. `bound`: one of the
   * sidecar's own was reached. `change` is no refusal, but tells the watcher of "entitle allow". */
  kind: 'api' | 'name' | 'address' | 'host' | 'program' | 'bound' | 'change';
  /** The request, the name, the program, or the destination that would allow it. */
  subject: string;
  reason: string;
  api?: RefusedRequest;
}

export type Report = (to: Reporting, denied: Denied) => void;

/** As a launcher's first argument, it makes that a hook. */
export const HOOK_FLAG = '--entitled-runc-hook';

export const READY = 'ready';

/** In the bundle: where a waiting sidecar hears from the hook. */
export const HAND_OVER = 'sidecar-hand-over';
