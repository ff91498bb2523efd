// The keys of a Compose file that a trial gets.
import { dig, entriesAt, listAt, tableAt, textAt } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { devicesOfService, escaped, type Stack } from '../workload/clients/compose.js';
import { isShared } from '../workload/clients/run-command.js';
import type { Volume } from '../workload/clients/volumes.js';
import { readOnlyDisk } from './isolation.js';
import { dropped, KEPT, type Notes, REPLACED, SHARES_NAMESPACE, TAKES_TRAFFIC, treatments } from './treatment.js';

export const PROJECT_KEYS = treatments(
  [KEPT, 'secrets configs'],
  // Compose has resolved "include" before we see the file.
  [REPLACED, 'name version include services networks volumes'],
  [dropped('would set up a real model'), 'models'],
);

export const SERVICE_KEYS = treatments(
  [
    KEPT,
    `command entrypoint environment env_file working_dir user group_add init stdin_open tty stop_signal stop_grace_period
    post_start pre_stop healthcheck secrets configs annotations platform isolation credential_spec runtime
    cap_add cap_drop privileged read_only security_opt sysctls ulimits userns_mode tmpfs shm_size storage_opt
    device_cgroup_rules gpus hostname domainname dns dns_opt dns_search extra_hosts links expose
    blkio_config cgroup_parent cpu_count cpu_percent cpu_period cpu_quota cpu_rt_period cpu_rt_runtime cpu_shares cpus cpuset
    mem_limit mem_reservation mem_swappiness memswap_limit oom_kill_disable oom_score_adj pids_limit`,
  ],
  // These depend on their value.
  [REPLACED, 'volumes volumes_from use_api_socket networks network_mode pid ipc uts cgroup devices deploy'],
  // A trial is one container of an image that is there, which we start after its dependencies and remove.
  [
    REPLACED,
    'image build pull_policy pull_refresh_after extends container_name ports restart scale profiles attach develop depends_on',
  ],
  [dropped(TAKES_TRAFFIC), 'labels label_file mac_address external_links'],
  [dropped('would write or report to something real'), 'logging'],
  [dropped('would set up a real model'), 'models'],
  [dropped('would create and remove a real resource'), 'provider'],
  [dropped('Compose runs in containers that cannot be checked first'), 'pre_start'],
);

/** An extension holds only what YAML's anchors have copied elsewhere. */
const keysOf = (table: JsonObject) => Object.keys(table).filter((key) => !key.startsWith('x-') && table[key] !== null);

/** Refuses an unknown key of the file or of these services, and runs nothing. */
export function classifyKeys(stack: Stack, services: readonly string[], notes: Notes): void {
  for (const key of keysOf(stack.document)) notes.treat(PROJECT_KEYS, key, `the key ${key}`);
  for (const service of services)
    for (const key of keysOf(tableAt(stack.services, service))) notes.treat(SERVICE_KEYS, key, `${service}.${key}`);
}

/** A volume as Compose's long syntax has it. */
export function mountOfVolume({ kind, source, target, isReadOnly, subpath, options = [] }: Volume): JsonObject {
  const own =
    kind === 'bind'
      ? { bind: { create_host_path: false, ...(options.includes('bind') && { recursive: 'disabled' }) } }
      : { volume: { nocopy: options.includes('nocopy'), subpath: subpath && escaped(subpath) } };
  return { type: kind, source: source && escaped(source), target: escaped(target), read_only: isReadOnly, ...own };
}

/** Every key of a trial's service but its image, volumes, labels and request. */
export function trialKeys(stack: Stack, service: string, notes: Notes): JsonObject {
  const given = tableAt(stack.services, service);
  const kept = keysOf(given).filter((key) => SERVICE_KEYS.get(key)?.is === 'kept');
  // Another service of the trial's own project is no real container.
  const namespaces = ['network_mode', 'pid', 'ipc', 'uts', 'cgroup'].filter((key) => {
    const mode = textAt(given, key);
    const isReal =
      isShared(mode ?? '') || (key === 'network_mode' && !/^(?:|none|bridge|default|service:.*)$/.test(mode ?? ''));
    if (isReal) notes.leftOut(`${service}.${key}: ${mode}`, SHARES_NAMESPACE);
    return mode && !isReal;
  });
  const networks = entriesAt(given, 'networks').map(([name, joined]) => {
    if (dig(joined, 'ipv4_address') ?? dig(joined, 'ipv6_address'))
      notes.leftOut(`the fixed address of ${service}`, TAKES_TRAFFIC);
    return [name, { aliases: [given.container_name, ...(listAt(joined, 'aliases') ?? [])].filter(Boolean) }];
  });
  return {
    ...Object.fromEntries([...kept, ...namespaces].map((key) => [key, given[key]])),
    ...(networks.length > 0 && { networks: Object.fromEntries(networks) }),
    devices: devicesOfService(stack, service).map((device) => readOnlyDisk(device, notes)),
    deploy: { resources: dig(given, 'deploy', 'resources') },
    volumes: entriesAt(given, 'volumes')
      .map(([, mount]) => mount)
      .filter((mount) => /^(?:tmpfs|image)$/.test(textAt(mount, 'type') ?? '')),
  };
}
