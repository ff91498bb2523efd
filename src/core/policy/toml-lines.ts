// TOML parsers give values and no places. This finds the line of each table and key in a document known to be valid.

export interface TomlLine {
  /** Counted from 0. */
  index: number;
  /** The table's or key's whole path. */
  path: string[];
  isTable: boolean;
}

const KEY = String.raw`(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')`;
const DOTTED = String.raw`${KEY}(?:[ \t]*\.[ \t]*${KEY})*`;
const STATEMENT = new RegExp(String.raw`^[ \t]*(?:\[\[?[ \t]*(${DOTTED})[ \t]*\]|(${DOTTED})[ \t]*=)`);

/** Strings, comments and brackets: all that decides whether a new line starts a statement. */
const TOKEN = /"""(?:\\.|[^\\])*?"{3,5}|'''.*?'{3,5}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*|[[\]{}\n]/gs;

function splitKey(dotted: string): string[] {
  return (dotted.match(new RegExp(KEY, 'g')) ?? []).map((key) => key.replace(/^["'](.*)["']$/, '$1'));
}

function statementLines(text: string): number[] {
  const starts = [0];
  let line = 0;
  let depth = 0;
  for (const [token] of text.matchAll(TOKEN)) {
    line += token.split('\n').length - 1;
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth--;
    else if (token === '\n' && !depth) starts.push(line);
  }
  return starts;
}

export function tomlLines(text: string): TomlLine[] {
  const lines = text.split('\n');
  let table: string[] = [];
  return statementLines(text).flatMap((index): TomlLine[] => {
    const [, header, key] = STATEMENT.exec(lines[index] ?? '') ?? [];
    if (header) table = splitKey(header);
    return header || key ? [{ index, path: key ? [...table, ...splitKey(key)] : table, isTable: !key }] : [];
  });
}

/** The line, counted from 1, of the statement that comes closest to `path`. */
export function lineOf(text: string, path: readonly (string | number)[]): number {
  const shared = ({ path: own }: TomlLine) => {
    const differs = own.findIndex((step, depth) => step !== String(path[depth]));
    return differs < 0 ? own.length : differs - 0.5;
  };
  const [closest] = tomlLines(text).toSorted((a, b) => shared(b) - shared(a));
  return (closest?.index ?? 0) + 1;
}
