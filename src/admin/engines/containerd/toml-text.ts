// Edits to a TOML file as text, since writing it anew from its values would lose its comments.
import { tomlLines } from '../../../core/policy/toml-lines.js';

const OURS = ' # set by entitled-runc';

const eolOf = (text: string) => (text.includes('\r\n') ? '\r\n' : '\n');
const same = (a: readonly string[], b: readonly string[]) => JSON.stringify(a) === JSON.stringify(b);

const header = (path: readonly string[]) =>
  `[${path.map((key) => (/^[\w-]+$/.test(key) ? key : JSON.stringify(key))).join('.')}]`;

const appended = (text: string, lines: readonly string[]) => {
  const eol = eolOf(text);
  return `${text}${/(?:^|\n)$/.test(text) ? '' : eol}${lines.map((line) => line + eol).join('')}`;
};

const blockPattern = (name: string) =>
  new RegExp(`^# entitled-runc: begin ${name}\\r?\\n.*?^# entitled-runc: end ${name}\\r?$\\n?`, 'ms');

export const hasBlock = (text: string, name: string) => blockPattern(name).test(text);

export const blocksIn = (text: string) => text.match(new RegExp(blockPattern('[\\w-]+'), 'gms')) ?? [];

/** Puts a marked block in place of the one of that name or else at the end, or, with no lines, removes it. */
export function setBlock(text: string, name: string, lines?: readonly string[]): string {
  if (!lines) return text.replace(blockPattern(name), '');
  const block = [`# entitled-runc: begin ${name}`, ...lines, `# entitled-runc: end ${name}`];
  if (!hasBlock(text, name)) return appended(text, block);
  return text.replace(blockPattern(name), () => block.map((line) => line + eolOf(text)).join(''));
}

/** Sets a key to a string, or, with no value, removes it. */
export function setString(text: string, table: readonly string[], key: string, value?: string): string {
  const lines = text.split('\n');
  const statements = tomlLines(text);
  const own = statements.find(({ path, isTable }) => !isTable && same(path, [...table, key]));
  const head = statements.find(({ path, isTable }) => isTable && same(path, table));
  if (value === undefined) {
    const isAlone =
      own && head && lines[head.index]?.includes(OURS) && (statements[statements.indexOf(head) + 2]?.isTable ?? true);
    return lines.filter((_, index) => index !== own?.index && !(isAlone && index === head.index)).join('\n');
  }
  const quoted = JSON.stringify(value);
  if (own)
    return lines
      .with(own.index, lines[own.index]?.replace(/(=\s*)(?:"[^"]*"|'[^']*')/, (_, sign) => sign + quoted) ?? '')
      .join('\n');
  const line = `  ${key} = ${quoted}${OURS}`;
  if (!head) return appended(text, [header(table) + OURS, line]);
  return lines.toSpliced(head.index + 1, 0, line + eolOf(text).slice(0, -1)).join('\n');
}
