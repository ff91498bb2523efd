// The flags of "docker run" and "podman run" that a trial gets.
import { writeFileSync } from 'node:fs';
import { entriesAt, listAt, nameIn, textAt } from '../core/oci/json-fields.js';
import {
  type Flag,
  flag,
  inlineProfileIn,
  isShared,
  type RunCommand,
  valuesOf,
} from '../workload/clients/run-command.js';
import { volumesOfFlag } from '../workload/clients/volumes.js';
import { readOnlyDisk } from './isolation.js';
import { dropped, KEPT, type Notes, REPLACED, SHARES_NAMESPACE, TAKES_TRAFFIC, treatments } from './treatment.js';

/** Podman's and Docker's flags that say how to get the image. */
export const PULL_FLAGS =
  'platform arch os variant authfile cert-dir creds decryption-key retry retry-delay signature-policy tls-verify'.split(
    ' ',
  );

export const RUN_FLAGS = treatments(
  [KEPT, PULL_FLAGS.join(' ')],
  [
    KEPT,
    `entrypoint env env-file env-host env-merge http-proxy unsetenv unsetenv-all workdir user group-add group-entry passwd-entry
    hostuser umask tz personality init init-path interactive tty stop-signal stop-timeout timeout systemd secret annotation
    disable-content-trust isolation
    cap-add cap-drop privileged read-only read-only-tmpfs seccomp-policy sysctl ulimit uidmap gidmap subuidname subgidname
    tmpfs shm-size shm-size-systemd image-volume chrootdirs storage-opt device-cgroup-rule gpus
    add-host dns dns-option dns-search domainname hosts-file no-hosts no-hostname link
    health-cmd health-interval health-retries health-start-interval health-start-period health-timeout no-healthcheck
    health-max-log-count health-max-log-size health-startup-cmd health-startup-interval health-startup-retries
    health-startup-success health-startup-timeout
    blkio-weight blkio-weight-device cgroup-conf cgroup-parent cpu-count cpu-percent cpu-period cpu-quota cpu-rt-period
    cpu-rt-runtime cpu-shares cpus cpuset-cpus cpuset-mems device-read-bps device-read-iops device-write-bps device-write-iops
    io-maxbandwidth io-maxiops kernel-memory memory memory-reservation memory-swap memory-swappiness oom-kill-disable
    oom-score-adj pids-limit rdt-class`,
  ],
  // These depend on their value.
  [
    REPLACED,
    'volume mount volumes-from use-api-socket network hostname device security-opt pid ipc uts userns cgroupns cgroups',
  ],
  // A trial has its own name, runtime and exposed ports, and runs once, in the background, until we remove it.
  [
    REPLACED,
    'name replace runtime publish publish-all expose detach attach detach-keys sig-proxy rm restart pull quiet',
  ],
  [dropped(TAKES_TRAFFIC), 'label label-file ip ip6 link-local-ip mac-address network-alias'],
  [dropped(SHARES_NAMESPACE), 'pod pod-id-file'],
  [dropped('would start, change or remove something real'), 'requires rmi volume-driver health-on-failure'],
  [
    dropped('would write or report to something real'),
    'cidfile pidfile conmon-pidfile log-driver log-opt health-log-destination sdnotify preserve-fd preserve-fds',
  ],
  [dropped('only "podman run" has, and a trial is created first'), 'passwd'],
  [{ is: 'refused', why: "runs in a folder of the host's" }, 'rootfs'],
  [{ is: 'refused', why: 'runs nothing' }, 'help'],
);

/** The networks to join, without the aliases, addresses and forwarded ports that a flag may add. */
function networksIn(flags: readonly Flag[], notes: Notes): string[] {
  return valuesOf(flags, 'network').flatMap((text) => {
    const name = /(?:^|,)name=([^,]+)/.exec(text)?.[1] ?? text;
    const [network = ''] = name.split(':');
    if (isShared(name)) notes.leftOut(`--network=${name}`, SHARES_NAMESPACE);
    else if (network !== text) notes.leftOut(`the options of --network=${network}`, TAKES_TRAFFIC);
    return isShared(name) ? [] : network.split(',');
  });
}

/** On a user's own network, an engine answers for a container's host name. */
async function isNameTaken(name: string, networks: readonly string[], { client }: RunCommand): Promise<boolean> {
  const own = networks.filter((network) => !/^(?:bridge|default|none|podman|private|pasta|slirp4netns)$/.test(network));
  for (const network of own) {
    const ids = (await client.must(['ps', '--quiet', '--filter', `network=${network}`])).split('\n').filter(Boolean);
    for (const id of ids) {
      const other = await client.inspect('container', id);
      const aliases = entriesAt(other, 'NetworkSettings', 'Networks').flatMap(
        ([, joined]) => listAt(joined, 'Aliases') ?? [],
      );
      if ([textAt(other, 'Config', 'Hostname'), nameIn(other), ...aliases].includes(name)) return true;
    }
  }
  return false;
}

/** Refuses an unknown flag, and runs nothing. */
export function classify(flags: readonly Flag[], notes: Notes): Flag[] {
  return flags.filter(({ name }) => notes.treat(RUN_FLAGS, name, `--${name}`) !== 'dropped');
}

/** Every flag of a trial but its name, volumes, labels and request. `folder` is the trials' own. */
export async function trialFlags(command: RunCommand, notes: Notes, folder: string): Promise<Flag[]> {
  const networks = networksIn(command.flags, notes);
  const without = ({ name, value }: Flag, why: string) => {
    notes.leftOut(`--${name}=${value}`, why);
    return [];
  };

  async function replacement(given: Flag): Promise<Flag[]> {
    const { name, value = '' } = given;
    switch (name) {
      case 'mount':
        return (await volumesOfFlag(given, command.client)) ? [] : [given];
      case 'hostname':
        return (await isNameTaken(value, networks, command)) ? without(given, TAKES_TRAFFIC) : [given];
      case 'device':
        return [flag(name, readOnlyDisk(value, notes))];
      case 'security-opt': {
        const profile = inlineProfileIn(given);
        if (profile) writeFileSync(`${folder}/seccomp.json`, profile);
        return [profile ? flag(name, `seccomp=${folder}/seccomp.json`) : given];
      }
      case 'pid':
      case 'ipc':
      case 'uts':
      case 'cgroupns':
        return isShared(value) ? without(given, SHARES_NAMESPACE) : [given];
      case 'userns':
        return value !== 'host' && isShared(value) ? without(given, SHARES_NAMESPACE) : [given];
      case 'cgroups':
        return /^(?:enabled|no-conmon)$/.test(value) ? [given] : without(given, 'would leave it in a real cgroup');
      default:
        return [];
    }
  }

  const flags = networks.map((name) => flag('network', name));
  for (const one of classify(command.flags, notes))
    flags.push(...(RUN_FLAGS.get(one.name)?.is === 'kept' ? [one] : await replacement(one)));
  return flags;
}
