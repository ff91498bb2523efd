// What a container's SELinux label keeps a grant from giving. No entitlement changes a label.
import type { Edit } from './edit.js';
import type { Step } from './host.js';

/** The types of container-selinux that keep a container from the host. A type of the user's own may allow anything. */
const CONFINING = /^[^:]*:[^:]*:(?:container(?:_init|_userns|_engine|_kvm)?_t|svirt_lxc_net_t)(?::|$)/;

/** By the capability, what the label still refuses. */
const BEYOND_LABEL: Record<string, string> = {
  CAP_SYS_ADMIN: 'mounting most filesystems',
  CAP_SYS_MODULE: 'loading kernel modules',
  CAP_BPF: 'loading eBPF programs',
};

function refusedOf(edit: Edit): string[] {
  switch (edit.kind) {
    case 'host-namespace':
      return edit.type === 'pid'
        ? ["seeing and signalling the host's processes"]
        : edit.type === 'ipc'
          ? ["using the host's shared memory"]
          : [];
    case 'host-proc':
      return ["reading about the host's processes"];
    case 'all-devices':
      return ["opening the host's devices"];
    case 'writable-sys':
      return ['writing to /sys'];
    case 'grant-capabilities':
      return edit.capabilities.flatMap((name) => BEYOND_LABEL[name] ?? []);
    default:
      return [];
  }
}

/** An engine drops the label for --privileged and --pid=host. A grant that did so would give far more than its name says. */
export function warnOfLabel(from: string, step: Step): void {
  const label = step.spec.process?.selinuxLabel ?? '';
  const refused = new Set(step.edits.filter((edit) => edit.from === from).flatMap(refusedOf));
  if (!refused.size || !CONFINING.test(label)) return;
  step.warn(
    `the SELinux type ${label.split(':')[2]} still keeps the container from ${[...refused].join(', ')}. ` +
      'To lift that, add --security-opt label=disable, or give a pod the seLinuxOptions type spc_t',
  );
}
