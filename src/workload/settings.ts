// The one model of a container's settings, whether they came as a run command, an inspection, a Compose service or a pod.
import type { Seccomp } from '../core/oci/spec.js';
import type { Volume } from './clients/volumes.js';

/** What is known without asking the engine. A pod has none of these. */
export interface Options {
  name?: string;
  /** As `--user` takes it. */
  user?: string;
  runtime?: string;
  /** Each request for entitlements that it makes. */
  requests?: string[];
  /** The ports that it exposes or publishes, and those that it publishes, as `80/tcp`. */
  ports?: string[];
  published?: string[];
  /** Whether it has the network of the host, of another container or of a pod. */
  sharesNetwork?: boolean;
  hasNoNetwork?: boolean;
  /** In millionths. */
  cpus?: bigint;
  openFiles?: { soft?: bigint; hard?: bigint };
}

export interface ContainerSettings extends Options {
  uid: number;
  isPrivileged: boolean;
  added: string[];
  dropped: string[];
  noNewPrivileges: boolean;
  /** The engine's own filter, none, or the user's. */
  seccomp: boolean | Seccomp;
  isUnconfined?: boolean;
  isUnmasked?: boolean;
  /** Whether it has a user namespace, in which root is not the host's. */
  isRemapped?: boolean;
  /** The types of the host's namespaces that it shares, and of those that it joins in another container. */
  shared: string[];
  joined?: string[];
  isReadOnly: boolean;
  volumes: Volume[];
  /** Where it has a tmpfs of its own. */
  scratch?: string[];
  workdir?: string;
  /** As `--device` takes them, and as `c 189:* rwm`. */
  devices: string[];
  deviceRules?: string[];
  memory?: bigint;
  pids?: bigint;
  variables: string[];
  annotations: Record<string, string>;
}
