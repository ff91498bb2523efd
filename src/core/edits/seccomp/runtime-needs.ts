// The runtime loads the filter while it still has work to do in the container's first process.
import { Refusal } from '../../oci/refusal.js';
import type { EditOf } from '../edit.js';
import type { Step } from '../host.js';
import { calls } from './syscall-names.js';

/** By runtime: what it calls after the filter in any case, and what too unless no-new-privileges lets it load that late. */
const NEEDS = {
  runc: {
    always: calls('execve openat close write fstatfs getdents64'),
    early: calls('setuid setgid setgroups capset capget prctl chdir getcwd read fstat newfstatat getppid'),
  },
  crun: { always: ['execve'], early: calls('setresuid setresgid capset prctl write') },
};

export function spareRuntime({ names }: EditOf<'deny-syscalls'>, { spec, host }: Step): void {
  const { runtime } = host;
  if (!runtime) return;
  const denied = (needed: string[]) => needed.filter((name) => names.includes(name)).join(', ');
  const [always, early] = [denied(NEEDS[runtime].always), denied(NEEDS[runtime].early)];
  if (always) throw new Refusal(`denies ${always}, without which ${runtime} starts no container. Take that out of it`);
  if (!early || spec.process?.noNewPrivileges) return;
  throw new Refusal(
    `denies ${early}, which ${runtime} itself calls unless the container has no-new-privileges. ` +
      'Give the entitlement no-new-privileges = true, or add security.service or security.confined',
  );
}
