// Which level of Kubernetes' Pod Security Standards a pod meets.
import { dig, entriesAt, listAt, tableAt, textAt } from '../../core/oci/json-fields.js';
import { containersOf } from '../pod.js';

export interface PodSecurity {
  level: 'privileged' | 'baseline' | 'restricted';
  /** What keeps it from the next level. */
  lacks: string[];
}

const words = (text: string) => text.trim().split(/\s+/);

const BASELINE_CAPABILITIES = words(
  'AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD NET_BIND_SERVICE SETFCAP SETGID SETPCAP SETUID SYS_CHROOT',
);
const SAFE_SYSCTLS = words(`
  kernel.shm_rmid_forced net.ipv4.ip_local_port_range net.ipv4.ip_local_reserved_ports net.ipv4.ip_unprivileged_port_start
  net.ipv4.ping_group_range net.ipv4.tcp_syncookies net.ipv4.tcp_fin_timeout net.ipv4.tcp_keepalive_time
  net.ipv4.tcp_keepalive_intvl net.ipv4.tcp_keepalive_probes net.ipv4.tcp_rmem net.ipv4.tcp_wmem`);
const SELINUX_TYPES = ['', ...words('container_t container_init_t container_kvm_t container_engine_t')];
const RESTRICTED_VOLUMES = words(
  'configMap csi downwardAPI emptyDir ephemeral image persistentVolumeClaim projected secret',
);

type Lacks = (string | false)[];

const itemsAt = (value: unknown, ...path: string[]) => entriesAt(value, ...path).map(([, item]) => item);
const isConfining = (type?: string) => type === 'RuntimeDefault' || type === 'Localhost';

/** What a pod's context and a container's can both say. */
function contextLacks(context: unknown, holder: string): Lacks {
  const label = tableAt(context, 'seLinuxOptions');
  return [
    ...['seccompProfile', 'appArmorProfile'].map((key) => {
      const type = textAt(context, key, 'type');
      return type !== undefined && !isConfining(type) && `${holder} has the ${key} ${type}`;
    }),
    Boolean(label.user || label.role || !SELINUX_TYPES.includes(textAt(label, 'type') ?? '')) &&
      `${holder} sets seLinuxOptions`,
    dig(context, 'windowsOptions', 'hostProcess') === true && `${holder} is a host process`,
  ];
}

function baselineLacks(pod: unknown): Lacks {
  const spec = tableAt(pod, 'spec');
  return [
    ...['hostNetwork', 'hostPID', 'hostIPC'].map((key) => spec[key] === true && `the pod has ${key}`),
    ...itemsAt(spec, 'volumes').map(
      (one) => Boolean(dig(one, 'hostPath')) && `the volume ${dig(one, 'name')} is a hostPath`,
    ),
    ...itemsAt(spec, 'securityContext', 'sysctls').map(
      (one) => !SAFE_SYSCTLS.includes(textAt(one, 'name') ?? '') && `the pod sets the sysctl ${dig(one, 'name')}`,
    ),
    ...entriesAt(pod, 'metadata', 'annotations').map(
      ([key, value]) =>
        key.startsWith('container.apparmor.security.beta.kubernetes.io/') &&
        !/^(?:$|runtime\/default$|localhost\/)/.test(String(value)) &&
        `the annotation ${key} is ${value}`,
    ),
    ...contextLacks(spec.securityContext, 'the pod'),
    ...containersOf(pod).flatMap(({ container }): Lacks => {
      const [name, context] = [textAt(container, 'name') ?? '', tableAt(container, 'securityContext')];
      const added = (listAt(context, 'capabilities', 'add') ?? []).filter(
        (one) => !BASELINE_CAPABILITIES.includes(one),
      );
      const handlers = [
        ...['livenessProbe', 'readinessProbe', 'startupProbe'].map((key) => dig(container, key)),
        ...itemsAt(container, 'lifecycle'),
      ];
      return [
        context.privileged === true && `${name} is privileged`,
        added.length > 0 && `${name} adds ${added.join(', ')}`,
        (context.procMount ?? 'Default') !== 'Default' && `${name} has an unmasked /proc`,
        itemsAt(container, 'ports').some((port) => dig(port, 'hostPort')) && `${name} has a hostPort`,
        handlers.some((one) => dig(one, 'httpGet', 'host') || dig(one, 'tcpSocket', 'host')) &&
          `${name} names a host in a probe or a hook`,
        ...contextLacks(context, name),
      ];
    }),
  ];
}

function restrictedLacks(pod: unknown): Lacks {
  const shared = tableAt(pod, 'spec', 'securityContext');
  return [
    ...itemsAt(pod, 'spec', 'volumes').flatMap((one) =>
      Object.keys(tableAt(one)).map(
        (type) =>
          type !== 'name' &&
          !RESTRICTED_VOLUMES.includes(type) &&
          `the volume ${dig(one, 'name')} is of the type ${type}`,
      ),
    ),
    (shared.runAsUser === 0 || shared.runAsNonRoot === false) && 'the pod may run as root',
    ...containersOf(pod).flatMap(({ container }): Lacks => {
      const name = textAt(container, 'name');
      const context = { ...shared, ...tableAt(container, 'securityContext') };
      const added = (listAt(context, 'capabilities', 'add') ?? []).filter((one) => one !== 'NET_BIND_SERVICE');
      return [
        (context.runAsNonRoot !== true || context.runAsUser === 0) && `${name} may run as root`,
        context.allowPrivilegeEscalation !== false && `${name} allows privilege escalation`,
        !listAt(context, 'capabilities', 'drop')?.includes('ALL') && `${name} does not drop ALL capabilities`,
        added.length > 0 && `${name} adds ${added.join(', ')}`,
        !isConfining(textAt(context, 'seccompProfile', 'type')) && `${name} has no seccompProfile`,
      ];
    }),
  ];
}

/** `pod` is a pod or a pod template. */
export function podSecurityOf(pod: unknown): PodSecurity {
  const found = (lacks: Lacks) => lacks.filter((one) => typeof one === 'string');
  const [baseline, restricted] = [found(baselineLacks(pod)), found(restrictedLacks(pod))];
  if (baseline.length) return { level: 'privileged', lacks: baseline };
  return { level: restricted.length ? 'baseline' : 'restricted', lacks: restricted };
}
