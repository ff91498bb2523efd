// A seccomp rule holds one condition an argument, so "this rule, except when…" must be worked out into new rules.
import { quote, Refusal } from '../../oci/refusal.js';
import { type SyscallArg, toInt } from '../../oci/spec.js';

/** Conditions that must all hold, at most one for each argument. */
export type Match = readonly SyscallArg[];

/** The numbers `x` with `x & mask === bits`. Every comparison is a union of these. */
type Pattern = [mask: bigint, bits: bigint];

const MASKED = 'SCMP_CMP_MASKED_EQ';
const EQUAL = 'SCMP_CMP_EQ';
const ALL = (1n << 64n) - 1n;
const LOW = (1n << 32n) - 1n;

const OPPOSITES: Record<string, string> = {
  SCMP_CMP_EQ: 'SCMP_CMP_NE',
  SCMP_CMP_NE: 'SCMP_CMP_EQ',
  SCMP_CMP_LT: 'SCMP_CMP_GE',
  SCMP_CMP_GE: 'SCMP_CMP_LT',
  SCMP_CMP_GT: 'SCMP_CMP_LE',
  SCMP_CMP_LE: 'SCMP_CMP_GT',
};

export function isOperator(op: string): boolean {
  return op === MASKED || Object.hasOwn(OPPOSITES, op);
}

function bitsIn(mask: bigint): bigint[] {
  const bits: bigint[] = [];
  for (let rest = mask; rest; rest &= rest - 1n) bits.push(rest & -rest);
  return bits;
}

function patterns({ op, value = 0, valueTwo = 0 }: SyscallArg): Pattern[] {
  if (!isOperator(op)) {
    throw new Refusal(`cannot edit a seccomp rule with the operator ${quote(op)}. Correct that rule`);
  }
  const number = BigInt(value);
  if (op === MASKED) return [[number, BigInt(valueTwo) & number]];
  if (op === 'SCMP_CMP_NE') return bitsIn(ALL).map((bit) => [bit, ~number & bit]);
  const exact: Pattern[] = op.endsWith('T') ? [] : [[ALL, number]];
  if (op === EQUAL) return exact;
  // A smaller number agrees down to some bit and has 0 where this one has 1; a greater one, the reverse.
  const turningBits = bitsIn(op.startsWith('SCMP_CMP_L') ? number : ~number & ALL);
  return [...exact, ...turningBits.map((bit): Pattern => [ALL & -bit, (number ^ bit) & -bit])];
}

function masked(index: number | undefined, [mask, bits]: Pattern): SyscallArg {
  return { index, value: toInt(mask), valueTwo: toInt(bits), op: MASKED };
}

export function holds(arg: SyscallArg, number: bigint): boolean {
  const value = BigInt(arg.value ?? 0);
  if (arg.op === 'SCMP_CMP_NE') return number !== value;
  if (arg.op === 'SCMP_CMP_GE') return number >= value;
  if (arg.op === 'SCMP_CMP_LT') return number < value;
  return patterns(arg).some(([mask, bits]) => (number & mask) === bits);
}

/** Alternatives that together mean "not `arg`". */
function negate(arg: SyscallArg): SyscallArg[] {
  const opposite = OPPOSITES[arg.op];
  if (opposite) return [{ ...arg, op: opposite }];
  return patterns(arg).flatMap(([mask, bits]) => bitsIn(mask).map((bit) => masked(arg.index, [bit, ~bits & bit])));
}

/** Alternatives that together mean "`a` and `b`", for two conditions on one argument. */
function intersect(a: SyscallArg, b: SyscallArg): SyscallArg[] {
  if (a.op === EQUAL) return holds(b, BigInt(a.value ?? 0)) ? [a] : [];
  if (b.op === EQUAL) return intersect(b, a);
  // Most engines' filters have such a rule, whose 64 patterns would multiply the other's.
  if (a.op === 'SCMP_CMP_NE' && !holds(b, BigInt(a.value ?? 0))) return [b];
  const others = patterns(b);
  return patterns(a).flatMap(([mask, bits]) =>
    others
      .filter(([otherMask, otherBits]) => !((bits ^ otherBits) & mask & otherMask))
      .map(([otherMask, otherBits]) => masked(a.index, [mask | otherMask, bits | otherBits])),
  );
}

/** The same as asking `intersect`, without its thousands of patterns for the "not equal" that most filters have. */
function overlap(a: SyscallArg, b: SyscallArg): boolean {
  const value = BigInt(b.value ?? 0);
  const isShared = (number: bigint) => number <= ALL && holds(a, number) && holds(b, number);
  return [value, value + 1n].some(isShared) || intersect(a, b).length > 0;
}

/** A 32-bit ABI compares the low half only, where a demand on the high half would always be met. */
function fitsEveryAbi(arg: SyscallArg): boolean {
  return arg.op !== MASKED || BigInt(arg.valueTwo ?? 0) <= LOW;
}

/** Matches that together cover `match` except `hole`. */
export function subtract(match: Match, hole: Match): Match[] {
  const rival = (arg: SyscallArg) => match.find((own) => (own.index ?? 0) === (arg.index ?? 0));
  const apart = hole.some((arg) => {
    const own = rival(arg);
    return own && !overlap(own, arg);
  });
  if (apart) return [match];
  return hole.flatMap(negate).flatMap((outside) => {
    const own = rival(outside);
    const rest = match.filter((arg) => arg !== own);
    return (own ? intersect(own, outside) : [outside]).filter(fitsEveryAbi).map((arg) => [...rest, arg]);
  });
}

/** runc reads a rule that names one argument twice as one rule for each condition. */
export function matchesOf(args: readonly SyscallArg[] = []): Match[] {
  const repeats = new Set(args.map((arg) => arg.index ?? 0)).size < args.length;
  return repeats ? args.map((arg) => [arg]) : [args];
}

/** The filter compares 64 bits where the kernel often reads 32, so a denial by equality must ignore the high half. */
export function ignoringHighHalf(arg: SyscallArg): SyscallArg {
  const value = BigInt(arg.value ?? 0);
  return arg.op === EQUAL && value <= LOW ? masked(arg.index, [LOW, value]) : arg;
}
