// The parts of the OCI runtime spec that entitlements read or write. Every other field passes through untyped.

/** Integers beyond 2^53 are `bigint`. */
export type Int = number | bigint;

type Open<T> = T & { [field: string]: unknown };

export const CAPABILITY_SETS = ['bounding', 'effective', 'permitted', 'inheritable', 'ambient'] as const;
export type Capabilities = { [set in (typeof CAPABILITY_SETS)[number]]?: string[] };

export type Rlimit = { type: string; soft?: Int; hard?: Int };

export type Process = Open<{
  terminal?: boolean;
  user?: Open<{ uid?: number; gid?: number; additionalGids?: number[] }>;
  cwd?: string;
  args?: string[];
  env?: string[];
  capabilities?: Capabilities;
  rlimits?: Rlimit[];
  noNewPrivileges?: boolean;
  apparmorProfile?: string;
  selinuxLabel?: string;
  scheduler?: Open<{ policy?: string }>;
}>;

export type Mount = Open<{ destination: string; type?: string; source?: string; options?: string[] }>;
export type Namespace = { type: string; path?: string };
export type IdMapping = { containerID?: number; hostID?: number; size?: number };
export type Device = Open<{ path?: string; type?: string; major?: Int; minor?: Int }>;
export type DeviceRule = { allow?: boolean; type?: string; major?: Int; minor?: Int; access?: string };

export type Resources = Open<{
  devices?: DeviceRule[];
  memory?: Open<{ limit?: Int; swap?: Int }>;
  cpu?: Open<{ quota?: Int; period?: Int; burst?: Int; realtimeRuntime?: Int }>;
  pids?: { limit?: Int };
  unified?: Record<string, string>;
}>;

export type SyscallArg = { index?: number; op: string; value?: Int; valueTwo?: Int };
export type SyscallRule = Open<{ names?: string[]; action: string; errnoRet?: Int; args?: SyscallArg[] }>;

export type Seccomp = Open<{
  defaultAction?: string;
  defaultErrnoRet?: Int;
  architectures?: string[];
  syscalls?: SyscallRule[];
}>;

export type Linux = Open<{
  namespaces?: Namespace[];
  uidMappings?: IdMapping[];
  gidMappings?: IdMapping[];
  sysctl?: Record<string, string>;
  resources?: Resources;
  cgroupsPath?: string;
  devices?: Device[];
  seccomp?: Seccomp;
  netDevices?: Record<string, unknown>;
  rootfsPropagation?: string;
  maskedPaths?: string[];
  readonlyPaths?: string[];
}>;

export type Hook = Open<{ path?: string; args?: string[]; env?: string[]; timeout?: Int }>;

export type Spec = Open<{
  ociVersion?: string;
  process?: Process;
  root?: { path?: string; readonly?: boolean };
  mounts?: Mount[];
  hooks?: Open<{ createRuntime?: Hook[]; poststop?: Hook[] }>;
  annotations?: Record<string, string>;
  linux?: Linux;
}>;

export function toInt(value: bigint): Int {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

export function linuxOf(spec: Spec): Linux {
  spec.linux ??= {};
  return spec.linux;
}

export function processOf(spec: Spec): Process {
  spec.process ??= {};
  return spec.process;
}

export function resourcesOf(spec: Spec): Resources {
  const linux = linuxOf(spec);
  linux.resources ??= {};
  return linux.resources;
}

export function namespaceOf(spec: Spec, type: string): Namespace | undefined {
  return spec.linux?.namespaces?.find((namespace) => namespace.type === type);
}
