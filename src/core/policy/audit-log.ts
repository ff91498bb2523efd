// The policy's settings for the audit log alone. Every health check needs them, and loading a TOML parser would be a tenth of its cost.

/** After one of these, a line may belong to a table or to a text. */
const NESTING = /\n[ \t]*\[|\{|"""|'''/;

/** The first group of `line`, where the key is plainly written or plainly absent. For any other policy, it takes the parser. */
function plainly(text: string, key: string, line: RegExp): { value?: string } | undefined {
  const at = text.indexOf(key);
  // An escape could spell the key another way.
  if (at < 0) return text.includes('\\') ? undefined : {};
  const before = `\n${text.slice(0, at)}`;
  const value = before.endsWith('\n') && !NESTING.test(before) && line.exec(text.slice(at))?.[1];
  return value ? { value } : undefined;
}

/** As the parser would give the two keys. Nothing where only the parser can tell. */
export function auditLogWithoutParsing(text: string): Record<string, unknown> | undefined {
  const path = plainly(text, 'audit-log', /^audit-log *= *"([\w/.+-]*)" *(?:#|\n|$)/);
  const execs = plainly(text, 'log-allowed-execs', /^log-allowed-execs *= *(true|false) *(?:#|\n|$)/);
  return path && execs && { 'audit-log': path.value, 'log-allowed-execs': execs.value && execs.value === 'true' };
}
