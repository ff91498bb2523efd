import { sameJson } from '../../oci/json-value.js';
import type { SyscallRule } from '../../oci/spec.js';
import { type EditOf, editsOfKind } from '../edit.js';
import type { Step } from '../host.js';
import { ignoringHighHalf, type Match, matchesOf, subtract } from './conditions.js';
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

/** A grant leaves alone a call that any entitlement restricts, and one that the spec hands to a listener. */
function mayOpen(name: string, filter: Filter, { edits }: Step): boolean {
  const guarded = Object.hasOwn(MULTIPLEXERS, name) ? MULTIPLEXERS[name] : undefined;
  const restricted = editsOfKind(edits, 'deny-syscalls', 'deny-syscall-when')
    .flatMap((edit) => (edit.kind === 'deny-syscalls' ? edit.names : edit.name))
    .some((other) => other === name || guarded?.includes(other));
  const notified = filter.rulesFor(name).some((rule) => rule.action === 'SCMP_ACT_NOTIFY');
  return !restricted && !notified && !filter.predates(name);
}

export function allowSyscalls({ names }: Pick<EditOf<'allow-syscalls'>, 'names'>, step: Step): void {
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
