// The fields we touch, typed as runc's Go structs type them and no more strictly. The build compiles these with ajv.

export interface Schema {
  type?: string;
  /** Our keyword: JSON Schema's own `integer` knows no `bigint`. */
  integer?: 'uint32' | 'int64' | 'uint64';
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | false;
  items?: Schema;
  required?: string[];
}

export const string: Schema = { type: 'string' };
export const boolean: Schema = { type: 'boolean' };
export const listOf = (items: Schema): Schema => ({ type: 'array', items });
export const mapOf = (values: Schema): Schema => ({ type: 'object', additionalProperties: values });
export const strings = listOf(string);

const uint32: Schema = { integer: 'uint32' };
const int64: Schema = { integer: 'int64' };
const uint64: Schema = { integer: 'uint64' };
const struct = (properties: Record<string, Schema>, ...required: string[]): Schema => ({
  type: 'object',
  properties,
  required,
});

export const processSchema = struct({
  terminal: boolean,
  user: struct({ uid: uint32, gid: uint32, additionalGids: listOf(uint32) }),
  cwd: string,
  args: strings,
  env: strings,
  capabilities: struct({
    bounding: strings,
    effective: strings,
    permitted: strings,
    inheritable: strings,
    ambient: strings,
  }),
  rlimits: listOf(struct({ type: string, soft: uint64, hard: uint64 }, 'type')),
  noNewPrivileges: boolean,
  apparmorProfile: string,
  selinuxLabel: string,
  scheduler: struct({ policy: string }),
});

export const resourcesSchema = struct({
  devices: listOf(struct({ allow: boolean, type: string, major: int64, minor: int64, access: string })),
  memory: struct({ limit: int64, swap: int64 }),
  cpu: struct({ quota: int64, period: uint64, burst: uint64, realtimeRuntime: int64 }),
  pids: struct({ limit: int64 }),
  unified: mapOf(string),
});

const mappings = listOf(struct({ containerID: uint32, hostID: uint32, size: uint32 }));
const syscallArg = struct({ index: uint32, op: string, value: uint64, valueTwo: uint64 }, 'op');

export const specSchema = struct({
  ociVersion: string,
  process: processSchema,
  root: struct({ path: string, readonly: boolean }),
  mounts: listOf(struct({ destination: string, type: string, source: string, options: strings }, 'destination')),
  hooks: struct({ createRuntime: listOf(struct({})), poststop: listOf(struct({})) }),
  annotations: mapOf(string),
  linux: struct({
    namespaces: listOf(struct({ type: string, path: string }, 'type')),
    uidMappings: mappings,
    gidMappings: mappings,
    sysctl: mapOf(string),
    resources: resourcesSchema,
    cgroupsPath: string,
    devices: listOf(struct({ path: string, type: string, major: int64, minor: int64 })),
    seccomp: struct({
      defaultAction: string,
      defaultErrnoRet: uint64,
      architectures: strings,
      syscalls: listOf(
        struct({ names: strings, action: string, errnoRet: uint64, args: listOf(syscallArg) }, 'action'),
      ),
    }),
    netDevices: struct({}),
    rootfsPropagation: string,
    maskedPaths: strings,
    readonlyPaths: strings,
  }),
});
