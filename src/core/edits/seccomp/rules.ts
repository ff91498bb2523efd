import { sameJson } from '../../oci/json-value.js';
import type { SyscallArg, SyscallRule } from '../../oci/spec.js';
import type { Edit, EditOf } from '../edit.js';
import type { Step } from '../host.js';
import { familyNumber, SOCKET_CALLS } from './address-families.js';
import { holds, ignoringHighHalf, type Match, matchesOf, subtract } from './conditions.js';
import { ALLOW, blocks, ENOSYS, EPERM, ERRNO, Filter } from './filter.js';
import { MULTIPLEXERS } from './syscall-names.js';

const FIELD = 'linux.seccomp';

const denial = (names: string[], errnoRet = EPERM): SyscallRule => ({ names, action: ERRNO, errnoRet });

export function denySyscalls({ names, errno }: EditOf<'deny-syscalls'>, step: Step): void {
  const filter = Filter.ensure(step.spec, step.host.architecture);
  const direct = names.filter((name) => !Object.hasOwn(MULTIPLEXERS, name));
  const open = direct.filter((name) => !filter.alwaysBlocks(name));
  if (errno !== undefined) for (const name of direct) answerWith(errno, name, filter);
  filter.remove(direct, (rule) => !blocks(rule.action));
  const stillOpen = open.filter((name) => !filter.alwaysBlocks(name));
  if (stillOpen.length) filter.append([denial(stillOpen)]);
  if (open.length) step.changed(FIELD, `blocks the system calls ${open.join(', ')}`);
  closeMultiplexers(names, filter, step);
}

function answerWith(errno: number, name: string, filter: Filter): void {
  const wanted = denial([name], errno);
  const [first] = filter.rulesFor(name);
  const answers = first?.action === ERRNO && !first.args?.length && (first.errnoRet ?? EPERM) === errno;
  if (answers || (!first && filter.isDefault(wanted)) || filter.predates(name)) return;
  filter.remove([name]);
  filter.append([wanted]);
}

/**
 * libseccomp turns each rule on a multiplexed call into one on the multiplexer, without its conditions. Only an
 * outright denial that comes first, and that runc does not skip as the default, overrides those.
 */
function closeMultiplexers(names: readonly string[], filter: Filter, step: Step): void {
  for (const [multiplexer, members] of Object.entries(MULTIPLEXERS)) {
    if (!names.some((name) => members.includes(name))) continue;
    const rule = denial([multiplexer], filter.isDefault(denial([], ENOSYS)) ? EPERM : ENOSYS);
    const first = filter.rules.find((other) => other.names?.some((name) => members.includes(name)));
    if (sameJson(first, rule)) continue;
    filter.remove([multiplexer]);
    filter.prepend(rule);
    step.changed(FIELD, `blocks ${multiplexer}, the 32-bit way round`);
  }
}

/** Cuts `hole` out of the call's rules that `which` picks. Returns whether any had to change. */
function carve(name: string, hole: Match, filter: Filter, which: (rule: SyscallRule) => boolean): boolean {
  let changed = false;
  const carved = filter.rulesFor(name).flatMap((rule) =>
    matchesOf(rule.args).flatMap((match) => {
      const rest = which(rule) ? subtract(match, hole) : [match];
      changed ||= rest[0] !== match;
      return rest.map((args) => ({ ...rule, names: [name], args: [...args] }));
    }),
  );
  if (!changed) return false;
  filter.remove([name]);
  filter.append(carved.filter((rule, index) => carved.findIndex((other) => sameJson(rule, other)) === index));
  return true;
}

function hasRule(name: string, args: Match, filter: Filter): boolean {
  return filter.rulesFor(name).some((rule) => sameJson(rule.args, args));
}

export function denySyscallWhen({ name, args }: EditOf<'deny-syscall-when'>, step: Step): void {
  const filter = Filter.ensure(step.spec, step.host.architecture);
  // s390 swaps clone's first two arguments.
  const swapped = name === 'clone' && step.host.architecture.startsWith('s390');
  const hole = args.map(({ index = 0, ...arg }) =>
    ignoringHighHalf({ index: swapped && index < 2 ? 1 - index : index, ...arg }),
  );
  const carved = carve(name, hole, filter, (rule) => !blocks(rule.action));
  const needsRule = !filter.blocksByDefault && !filter.alwaysBlocks(name) && !hasRule(name, hole, filter);
  if (needsRule) filter.append([{ ...denial([name]), args: hole }]);
  if (carved || needsRule) step.changed(FIELD, `restricts the arguments of ${name}`);
  closeMultiplexers([name], filter, step);
}

/** A call's rules with those that let it through narrowed to `families`, one rule for each. */
function narrowedTo(families: readonly number[], name: string, filter: Filter): SyscallRule[] {
  const isFamily = (arg: SyscallArg) => !arg.index;
  return filter.rulesFor(name).flatMap((rule) => {
    if (blocks(rule.action)) return [{ ...rule, names: [name] }];
    return matchesOf(rule.args).flatMap((match) =>
      families
        .filter((family) => match.filter(isFamily).every((arg) => holds(arg, BigInt(family))))
        .map((value) => ({
          ...rule,
          names: [name],
          args: [{ index: 0, value, op: 'SCMP_CMP_EQ' }, ...match.filter((arg) => !isFamily(arg))],
        })),
    );
  });
}

/** Denials of every other family. "Greater than" also covers a number whose high half the kernel would ignore. */
function otherFamilies(families: readonly number[], name: string): SyscallRule[] {
  const highest = Math.max(0, ...families);
  const below = Array.from({ length: highest + 1 }, (_, value) => value).filter((value) => !families.includes(value));
  const args = [...below.map((value) => ({ value, op: 'SCMP_CMP_EQ' })), { value: highest, op: 'SCMP_CMP_GT' }];
  return args.map((arg) => ({ ...denial([name]), args: [{ index: 0, ...arg }] }));
}

export function keepSocketFamilies({ families }: EditOf<'socket-families'>, step: Step): void {
  const filter = Filter.ensure(step.spec, step.host.architecture);
  const numbers = families.map(familyNumber);
  const narrowed = SOCKET_CALLS.filter((name) => {
    if (filter.alwaysBlocks(name)) return false;
    const wanted = [
      ...narrowedTo(numbers, name, filter),
      ...(filter.blocksByDefault ? [] : otherFamilies(numbers, name)),
    ].filter((rule, index, all) => all.findIndex((other) => sameJson(rule, other)) === index);
    const own = filter.rulesFor(name);
    if (wanted.length === own.length && wanted.every((rule) => own.some((other) => sameJson(rule, other))))
      return false;
    filter.remove([name]);
    filter.append(wanted);
    return true;
  });
  if (narrowed.length) step.changed(FIELD, `allows no socket family but ${families.join(', ')}`);
  closeMultiplexers(SOCKET_CALLS, filter, step);
}

/** The calls that an edit blocks, outright or for some arguments. */
export function callsRestrictedBy(edit: Edit): readonly string[] {
  if (edit.kind === 'deny-syscalls') return edit.names;
  if (edit.kind === 'deny-syscall-when') return [edit.name];
  return edit.kind === 'socket-families' ? SOCKET_CALLS : [];
}

/** Whether an edit blocks a call with these arguments. */
export function deniesCall(edit: Edit, name: string, args: readonly bigint[]): boolean {
  if (!callsRestrictedBy(edit).includes(name)) return false;
  if (edit.kind === 'deny-syscall-when') return edit.args.every((arg) => holds(arg, args[arg.index ?? 0] ?? 0n));
  return edit.kind !== 'socket-families' || !edit.families.map(familyNumber).includes(Number(args[0]));
}

/** A grant leaves alone a call that any entitlement restricts, and one that the spec hands to a listener. */
function mayOpen(name: string, filter: Filter, { edits }: Step): boolean {
  const guarded = Object.hasOwn(MULTIPLEXERS, name) ? MULTIPLEXERS[name] : undefined;
  const restricted = edits.flatMap(callsRestrictedBy).some((other) => other === name || guarded?.includes(other));
  const notified = filter.rulesFor(name).some((rule) => rule.action === 'SCMP_ACT_NOTIFY');
  return !restricted && !notified && !filter.predates(name);
}

export function allowSyscalls({ names }: EditOf<'allow-syscalls'>, step: Step): void {
  const filter = Filter.of(step.spec);
  if (!filter) return;
  const shut = [...new Set(names)].filter((name) => !filter.neverBlocks(name) && mayOpen(name, filter, step));
  if (!shut.length) return;
  filter.remove(shut);
  if (filter.blocksByDefault) filter.append([{ names: shut, action: ALLOW }]);
  step.changed(FIELD, `allows the system calls ${shut.join(', ')}`);
}

export function allowSyscallWhen({ name, args }: EditOf<'allow-syscall-when'>, step: Step): void {
  const filter = Filter.of(step.spec);
  if (!filter || filter.neverBlocks(name) || !mayOpen(name, filter, step)) return;
  const carved = carve(name, args, filter, (rule) => blocks(rule.action));
  const needsRule = filter.blocksByDefault && !hasRule(name, args, filter);
  if (needsRule) filter.append([{ names: [name], action: ALLOW, args: args.map((arg) => ({ ...arg })) }]);
  if (carved || needsRule) step.changed(FIELD, `allows ${name} with certain arguments`);
}
