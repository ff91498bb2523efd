// The container runtime checks of the CIS Docker Benchmark that a spec can answer, under their numbers in version 1.6.
import type { Host } from '../../core/edits/host.js';
import { isFilter } from '../../core/edits/host-access.js';
import { engineSocketOf, isEngineSocketName } from '../../core/edits/mounts/engine-sockets.js';
import { isVolume } from '../../core/edits/mounts/kinds.js';
import { exposedFolderOf, guardedFolders } from '../../core/edits/mounts/unsafe.js';
import { sharesHostNamespace } from '../../core/edits/namespaces.js';
import { canonicalCapability, ENGINE_CAPABILITIES } from '../../core/edits/process/capability-names.js';
import { containerRootUid } from '../../core/edits/process/identity.js';
import { isStandardDevice, isWildcard } from '../../core/edits/resources/devices.js';
import { blocks, Filter } from '../../core/edits/seccomp/filter.js';
import { CAPABILITY_SETS, type Int, namespaceOf, type Spec } from '../../core/oci/spec.js';
import type { Plan } from '../../core/plan/plan.js';

/** A spec under its entitlements, and as it was. */
export type Enforced = Plan & { host: Host; original: Spec };

export interface Rule {
  id: string;
  cis: string;
  title: string;
  level: 'error' | 'warning';
  /** The entitlements that fix it, best first. */
  fixes: string[];
  /** What to change in the spec, where an entitlement can only refuse it or none helps. */
  byHand?: string;
  /** What is wrong, if anything. */
  find(enforced: Enforced): string | false | undefined;
}

const listed = (lead: string, items: readonly (string | false | undefined)[]) => {
  const present = [...new Set(items.filter(Boolean))];
  const more = present.length > 8 ? ` and ${present.length - 8} more` : '';
  return present.length > 0 && `${lead} ${present.slice(0, 8).join(', ')}${more}`;
};

const capabilitiesOf = ({ spec }: Enforced) =>
  CAPABILITY_SETS.flatMap((set) => spec.process?.capabilities?.[set] ?? []).map(canonicalCapability);

/** The API filter's socket is no volume of the user's. */
const volumesOf = (enforced: Enforced) =>
  enforced.spec.mounts?.filter(
    (one) => isVolume(one, enforced) && !isFilter(one, enforced.original.mounts ?? [], enforced),
  ) ?? [];

const openDevices = ({ spec }: Enforced) =>
  spec.linux?.resources?.devices?.filter((rule) => rule.allow && !isStandardDevice(rule) && rule.access !== 'm') ?? [];

const isLimited = (limit: Int | undefined, unified: string | undefined) =>
  unified === undefined ? (limit ?? 0) > 0 : /^\s*\d/.test(unified);

const hostNamespace = (type: string, cis: string, fixes: string[] = []): Rule => ({
  id: `host-${type}`,
  cis,
  title: `The host's ${type} namespace`,
  level: 'error',
  fixes,
  ...(!fixes.length && { byHand: `add {"type": "${type}"} to linux.namespaces` }),
  find: (enforced) => sharesHostNamespace(type, enforced) && `shares the host's ${type} namespace`,
});

export const RULES: Rule[] = [
  {
    id: 'privileged',
    cis: '5.5',
    title: 'A privileged container',
    level: 'error',
    fixes: ['security.confined'],
    find: (enforced) =>
      capabilitiesOf(enforced).includes('CAP_SYS_ADMIN') &&
      (openDevices(enforced).some(isWildcard) || !enforced.spec.linux?.maskedPaths?.length) &&
      "is privileged: it has CAP_SYS_ADMIN, and the host's devices or kernel files lie open",
  },
  {
    id: 'root-user',
    cis: '4.1',
    title: 'A root user',
    level: 'warning',
    fixes: ['security.non-root'],
    byHand: 'give it another user or a user namespace',
    find: ({ spec, host }) =>
      !(namespaceOf(spec, 'user') && !spec.linux?.uidMappings?.length) &&
      (spec.process?.user?.uid ?? 0) === containerRootUid(spec, host) &&
      "runs as the host's root",
  },
  {
    id: 'added-capabilities',
    cis: '5.4',
    title: 'Added capabilities',
    level: 'error',
    fixes: ['security.confined'],
    find: (enforced) =>
      listed(
        'has added capabilities:',
        capabilitiesOf(enforced).filter((name) => !ENGINE_CAPABILITIES.includes(name)),
      ),
  },
  {
    id: 'sensitive-mount',
    cis: '5.6',
    title: 'Sensitive host folders',
    level: 'error',
    fixes: ['host.mounts.safe'],
    byHand: 'remove the mount',
    find(enforced) {
      const { spec, host } = enforced;
      const guarded = guardedFolders({ original: spec, host });
      // The next rule is about the engine's socket.
      const others = volumesOf(enforced).filter(({ source = '' }) => !isEngineSocketName(source));
      return listed(
        'mounts sensitive host folders:',
        others.map((mount) => exposedFolderOf(mount, guarded, host) && mount.source),
      );
    },
  },
  {
    id: 'engine-socket',
    cis: '5.32',
    title: "The engine's socket",
    level: 'error',
    fixes: ['engine.api=none'],
    byHand: 'remove the mount',
    find: (enforced) =>
      listed(
        "mounts the engine's socket",
        volumesOf(enforced).map((mount) => engineSocketOf(mount, enforced.host)?.path),
      ),
  },
  hostNamespace('network', '5.10', ['network.server']),
  hostNamespace('pid', '5.16', ['host.processes.none']),
  hostNamespace('ipc', '5.17'),
  hostNamespace('uts', '5.21'),
  {
    id: 'host-devices',
    cis: '5.18',
    title: "The host's devices",
    level: 'error',
    fixes: ['host.devices.none', 'host.devices.view'],
    find: (enforced) =>
      listed(
        "can write to the host's devices:",
        openDevices(enforced)
          .filter(({ access = 'w' }) => access.includes('w'))
          .map(({ type = 'a', major = '*', minor = '*' }) => `${type} ${major}:${minor}`),
      ),
  },
  {
    id: 'no-seccomp',
    cis: '5.22',
    title: 'No seccomp filter',
    level: 'error',
    fixes: ['security.confined'],
    find({ spec }) {
      const filter = Filter.of(spec);
      return !filter?.blocksByDefault && !filter?.rules.some((rule) => blocks(rule.action)) && 'has no seccomp filter';
    },
  },
  {
    id: 'no-apparmor',
    cis: '5.2',
    title: 'No AppArmor profile',
    level: 'warning',
    fixes: ['security.confined'],
    find: ({ spec }) => (spec.process?.apparmorProfile || 'unconfined') === 'unconfined' && 'has no AppArmor profile',
  },
  {
    id: 'writable-root',
    cis: '5.13',
    title: 'A writable root',
    level: 'warning',
    fixes: ['security.fs-read-only'],
    find: ({ spec }) => !spec.root?.readonly && 'has a writable root filesystem',
  },
  {
    id: 'no-memory-limit',
    cis: '5.11',
    title: 'No memory limit',
    level: 'warning',
    fixes: ['resources.memory=512M'],
    find: ({ spec: { linux } }) =>
      !isLimited(linux?.resources?.memory?.limit, linux?.resources?.unified?.['memory.max']) && 'has no memory limit',
  },
  {
    id: 'no-pids-limit',
    cis: '5.29',
    title: 'No pid limit',
    level: 'warning',
    fixes: ['resources.pids=512'],
    find: ({ spec: { linux } }) =>
      !isLimited(linux?.resources?.pids?.limit, linux?.resources?.unified?.['pids.max']) && 'has no pid limit',
  },
  {
    id: 'new-privileges',
    cis: '5.26',
    title: 'New privileges',
    level: 'warning',
    fixes: ['security.confined'],
    find: ({ spec }) => !spec.process?.noNewPrivileges && 'can gain new privileges',
  },
  {
    id: 'shared-propagation',
    cis: '5.20',
    title: 'Shared mount propagation',
    level: 'error',
    fixes: ['host.devices.view'],
    find: ({ spec }) =>
      listed(
        'has shared mount propagation at',
        (spec.mounts ?? []).map(
          ({ options = [], destination }) => options.some((option) => /^r?shared$/.test(option)) && destination,
        ),
      ),
  },
];
