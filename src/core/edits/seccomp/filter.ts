// A spec's seccomp section as runc and libseccomp read it.
import { linuxOf, type Seccomp, type Spec, type SyscallRule } from '../../oci/spec.js';
import { RECENT_CALLS } from './syscall-names.js';

export const ALLOW = 'SCMP_ACT_ALLOW';
export const ERRNO = 'SCMP_ACT_ERRNO';
export const EPERM = 1;
export const ENOSYS = 38;

/** A filter kills any process that uses an ABI it does not list, so a new one lists those the host can run. */
const ABIS: Record<string, string[]> = {
  x64: ['SCMP_ARCH_X86_64', 'SCMP_ARCH_X86', 'SCMP_ARCH_X32'],
  arm64: ['SCMP_ARCH_AARCH64', 'SCMP_ARCH_ARM'],
};

/** Whether an action is sure to stop a call. A tracer, a listener or an action we do not know may let it through. */
export function blocks(action: string | undefined): boolean {
  return action === ERRNO || action === 'SCMP_ACT_TRAP' || Boolean(action?.startsWith('SCMP_ACT_KILL'));
}

export class Filter {
  private constructor(private readonly seccomp: Seccomp) {}

  /** The spec's filter, if it has one. To runc an empty section is none. */
  static of(spec: Spec): Filter | undefined {
    const seccomp = spec.linux?.seccomp;
    return seccomp && (seccomp.defaultAction || seccomp.syscalls?.length) ? new Filter(seccomp) : undefined;
  }

  /** The spec's filter, or a new one that allows everything. */
  static ensure(spec: Spec, architecture: string): Filter {
    const existing = Filter.of(spec);
    if (existing) return existing;
    const linux = linuxOf(spec);
    linux.seccomp = { ...linux.seccomp, defaultAction: ALLOW, architectures: [...(ABIS[architecture] ?? [])] };
    return new Filter(linux.seccomp);
  }

  get rules(): readonly SyscallRule[] {
    return this.seccomp.syscalls ?? [];
  }

  get blocksByDefault(): boolean {
    return blocks(this.seccomp.defaultAction);
  }

  /** runc skips a rule that does what the default does. */
  isDefault({ action, errnoRet }: SyscallRule): boolean {
    if (action !== this.seccomp.defaultAction) return false;
    const hasErrno = action === ERRNO || action === 'SCMP_ACT_TRACE';
    return !hasErrno || (errnoRet ?? EPERM) === (this.seccomp.defaultErrnoRet ?? EPERM);
  }

  /** The rules that count for a call: the first without conditions overrides all others. */
  rulesFor(name: string): SyscallRule[] {
    const rules = this.rules.filter((rule) => rule.names?.includes(name) && !this.isDefault(rule));
    const outright = rules.find((rule) => !rule.args?.length);
    return outright ? [outright] : rules;
  }

  /** Whether the call is stopped whatever its arguments. */
  alwaysBlocks(name: string): boolean {
    const rules = this.rulesFor(name);
    return rules.every((rule) => blocks(rule.action)) && (this.blocksByDefault || isOutright(rules));
  }

  neverBlocks(name: string): boolean {
    const rules = this.rulesFor(name);
    return !rules.some((rule) => blocks(rule.action)) && (!this.blocksByDefault || isOutright(rules));
  }

  /**
   * Whether the call is newer than all that a default-deny filter names. runc answers ENOSYS for those, which lets
   * libc fall back. Naming one would turn that into the default error for every call below it.
   */
  predates(name: string): boolean {
    const age = RECENT_CALLS.indexOf(name);
    if (age < 0 || !this.blocksByDefault) return false;
    const asRecent = RECENT_CALLS.slice(age);
    return !this.rules.some((rule) => asRecent.some((call) => rule.names?.includes(call)));
  }

  /** Takes `names` out of the rules that `which` picks. */
  remove(names: readonly string[], which: (rule: SyscallRule) => boolean = () => true): void {
    const unwanted = new Set(names);
    this.seccomp.syscalls = this.rules.flatMap((rule) => {
      const kept = which(rule) ? rule.names?.filter((name) => !unwanted.has(name)) : undefined;
      if (!kept || kept.length === rule.names?.length) return [rule];
      return kept.length ? [{ ...rule, names: kept }] : [];
    });
  }

  append(rules: readonly SyscallRule[]): void {
    this.seccomp.syscalls = [...this.rules, ...rules];
  }

  prepend(rule: SyscallRule): void {
    this.seccomp.syscalls = [rule, ...this.rules];
  }
}

function isOutright([rule]: SyscallRule[]): boolean {
  return rule !== undefined && !rule.args?.length;
}
