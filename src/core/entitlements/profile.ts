import { type ApiAccess, apiAccess, engineScopes, isEngineApi } from '../edits/api-rules.js';
import { checkAppArmorRule } from '../edits/apparmor-rules.js';
import { applyEdits, isEditKind } from '../edits/apply.js';
import type { ApiRule, AppArmorRule, Edit } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { knownCapability } from '../edits/process/capability-names.js';
import { isOperator, matchesOf } from '../edits/seccomp/conditions.js';
import { cloneJson } from '../oci/json-value.js';
import { cleanPath } from '../oci/paths.js';
import { quote, Refusal } from '../oci/refusal.js';
import type { Mount, Spec, SyscallArg } from '../oci/spec.js';

export function checkSyscall(name: string): string {
  if (/^[a-z_][a-z0-9_]*$/.test(name)) return name;
  throw new Refusal(`${quote(name)} is not a system call's name. Write it in lower case, as syscalls(2) does`);
}

export function checkPath(path: string): string {
  if (path.startsWith('/') && !path.includes('\0')) return cleanPath(path);
  throw new Refusal(`the path ${quote(path)} must be absolute. Start it with "/"`);
}

function checkArgs(args: readonly SyscallArg[]): readonly SyscallArg[] {
  const valid = args.every(({ index = 0, op }) => isOperator(op) && index >= 0 && index < 6);
  if (valid && args.length) return args;
  throw new Refusal('give one or more conditions, each with an index from 0 to 5 and an op such as SCMP_CMP_EQ');
}

/** Freezes `value` and all that it holds. */
export function frozen<T>(value: T): T {
  if (typeof value === 'object' && value !== null) for (const item of Object.values(value)) frozen(item);
  return Object.freeze(value);
}

/** A spec and the edits asked of it. The helpers record edits as data, and never touch the spec they were given. */
export class OciProfile {
  readonly #base: Spec;
  readonly #host: Host;
  readonly #edits: (Edit & { from?: string })[] = [];

  constructor(spec: Spec, host: Host) {
    this.#base = spec;
    this.#host = host;
  }

  get edits(): readonly Edit[] {
    return this.#edits;
  }

  /** The spec with the edits so far. It is frozen, since a change made to it directly would be lost unnoticed. */
  get spec(): Readonly<Spec> {
    const edits = this.#edits.map((edit) => ({ from: 'the profile', ...edit }));
    return frozen(applyEdits(this.#base, edits, this.#host).spec);
  }

  /** Records edits that have no helper. */
  edit(...edits: readonly Edit[]): this {
    const unknown = edits.find((edit) => !isEditKind(edit.kind));
    if (unknown) throw new Refusal(`${quote(String(unknown.kind))} is not a kind of edit. See the type Edit`);
    // An edit that is frozen can be shared, where any other is copied.
    this.#edits.push(...edits.map((edit) => (Object.isFrozen(edit) ? edit : cloneJson(edit))));
    return this;
  }

  /** Grants capabilities, and opens the system calls that they need. */
  addCapabilities(...names: string[]): this {
    return this.edit({ kind: 'grant-capabilities', capabilities: names.map(knownCapability) });
  }

  /** Drops capabilities from all five sets. An entitlement that grants one of them then conflicts. */
  removeCapabilities(...names: string[]): this {
    return this.edit({ kind: 'forbid-capabilities', capabilities: names.map(knownCapability) });
  }

  /** Drops every capability but these. It adds none, and yields to a grant. */
  keepCapabilities(...names: string[]): this {
    return this.edit({ kind: 'keep-capabilities', capabilities: names.map(knownCapability) });
  }

  allowSyscalls(...names: string[]): this {
    return this.edit({ kind: 'allow-syscalls', names: names.map(checkSyscall) });
  }

  blockSyscalls(...names: string[]): this {
    return this.edit({ kind: 'deny-syscalls', names: names.map(checkSyscall) });
  }

  /** Conditions on different arguments must all hold. As in runc, two on one argument make each stand alone. */
  allowSyscallWithArgs(name: string, args: readonly SyscallArg[]): this {
    return this.#conditional('allow-syscall-when', name, args);
  }

  blockSyscallWithArgs(name: string, args: readonly SyscallArg[]): this {
    return this.#conditional('deny-syscall-when', name, args);
  }

  /** Gives the container fresh namespaces of these types. */
  addNamespaces(...types: string[]): this {
    return this.edit(...types.map((type): Edit => ({ kind: 'own-namespace', type })));
  }

  /** Shares the host's namespaces of these types. */
  removeNamespaces(...types: string[]): this {
    return this.edit(...types.map((type): Edit => ({ kind: 'host-namespace', type })));
  }

  /** Adds mounts, each in place of any at its destination. */
  addMounts(...mounts: Mount[]): this {
    return this.edit(...mounts.map((mount): Edit => ({ kind: 'add-mount', mount })));
  }

  removeMounts(...destinations: string[]): this {
    return this.edit(...destinations.map((path): Edit => ({ kind: 'remove-mount', destination: checkPath(path) })));
  }

  addMaskedPaths(...paths: string[]): this {
    return this.edit({ kind: 'mask-paths', paths: paths.map(checkPath) });
  }

  removeMaskedPaths(...paths: string[]): this {
    return this.edit({ kind: 'unmask-paths', paths: paths.map(checkPath) });
  }

  addReadonlyPaths(...paths: string[]): this {
    return this.edit({ kind: 'read-only-paths', paths: paths.map(checkPath) });
  }

  removeReadonlyPaths(...paths: string[]): this {
    return this.edit({ kind: 'writable-paths', paths: paths.map(checkPath) });
  }

  /** Adds rules to the generated profile. They count only where AppArmor is on. */
  addAppArmorRules(...rules: AppArmorRule[]): this {
    return this.edit({ kind: 'apparmor-rules', rules: rules.map(checkAppArmorRule) });
  }

  setApiAccess(api: string, subset: string, access: ApiRule['access']): this {
    if (isEngineApi(api)) engineScopes({ api, subset, access });
    return this.edit({ kind: 'api-access', api, subset, access });
  }

  /** Whether the rules so far speak of an API's subset, and whether they allow it. */
  apiAccess(api: string, subset = 'all'): ApiAccess {
    return apiAccess(this.#edits, api, subset);
  }

  #conditional(kind: 'allow-syscall-when' | 'deny-syscall-when', name: string, args: readonly SyscallArg[]): this {
    return this.edit(...matchesOf(checkArgs(args)).map((match) => ({ kind, name: checkSyscall(name), args: match })));
  }
}
