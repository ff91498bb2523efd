// What runc makes of a seccomp section, written apart from the product's own reading of it.
// integration/entitlements/seccomp.test.ts checks it against the kernel.

const COMPARE = {
  SCMP_CMP_EQ: (x, value) => x === value,
  SCMP_CMP_NE: (x, value) => x !== value,
  SCMP_CMP_LT: (x, value) => x < value,
  SCMP_CMP_LE: (x, value) => x <= value,
  SCMP_CMP_GT: (x, value) => x > value,
  SCMP_CMP_GE: (x, value) => x >= value,
  SCMP_CMP_MASKED_EQ: (x, mask, wanted) => (x & mask) === (wanted & mask),
};

const outcome = (action, errno) => (action === 'SCMP_ACT_ERRNO' ? `errno ${errno ?? 1}` : action);

function matches(conditions, args) {
  const holds = ({ index = 0, op, value = 0, valueTwo = 0 }) =>
    COMPARE[op](BigInt(args[index] ?? 0), BigInt(value), BigInt(valueTwo));
  const namesOneTwice = new Set(conditions.map(({ index = 0 }) => index)).size < conditions.length;
  return namesOneTwice ? conditions.some(holds) : conditions.every(holds);
}

/** All that may happen to a call. Where conditional rules overlap, libseccomp does not say which wins. */
export function outcomes(seccomp, name, args) {
  if (!seccomp) return ['SCMP_ACT_ALLOW'];
  const fallback = outcome(seccomp.defaultAction, seccomp.defaultErrnoRet);
  const rules = (seccomp.syscalls ?? []).filter(
    (rule) => rule.names.includes(name) && outcome(rule.action, rule.errnoRet) !== fallback,
  );
  const outright = rules.find((rule) => !rule.args?.length);
  const winners = outright ? [outright] : rules.filter((rule) => matches(rule.args, args));
  return winners.length ? winners.map((rule) => outcome(rule.action, rule.errnoRet)) : [fallback];
}

export const mayPass = (...call) => outcomes(...call).some((result) => /ALLOW|LOG|NOTIFY/.test(result));
