// The policy's `audit-log` alone. Every health check needs it, and loading a TOML parser would be a tenth of its cost.

const KEY = 'audit-log';
const USUAL_LINE = /^audit-log *= *"([\w/.+-]*)" *(?:#|\n|$)/;
/** After one of these, a line may belong to a table or to a text. */
const NESTING = /\n[ \t]*\[|\{|"""|'''/;

/** The value, where it is plainly written or plainly absent. For any other policy, it takes the parser. */
export function auditLogWithoutParsing(text: string): { value?: string } | undefined {
  const at = text.indexOf(KEY);
  // An escape could spell the key another way.
  if (at < 0) return text.includes('\\') ? undefined : {};
  const before = `\n${text.slice(0, at)}`;
  const value = before.endsWith('\n') && !NESTING.test(before) && USUAL_LINE.exec(text.slice(at))?.[1];
  return value ? { value } : undefined;
}
