import { stringifyJson } from '../core/oci/json-write.js';
import { printable } from '../core/oci/refusal.js';
import type { Problem } from '../workload/manifest.js';

export interface OutputOptions {
  json?: boolean;
}

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };

/** A line is made of pieces, so that other people's text is escaped and our colours are not. */
export type Piece = string | { style: keyof typeof CODES; text: string };
export type Line = Piece | Piece[];

export const styled = (style: keyof typeof CODES, text: string): Piece => ({ style, text });

export function print(lines: readonly Line[], stream: NodeJS.WriteStream = process.stdout): void {
  const hasColour = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const render = (piece: Piece) => {
    if (typeof piece === 'string') return printable(piece);
    return hasColour ? `\x1b[${CODES[piece.style]}m${printable(piece.text)}\x1b[0m` : printable(piece.text);
  };
  stream.write(lines.map((line) => `${[line].flat().map(render).join('')}\n`).join(''));
}

export function printJson(value: unknown): void {
  // JSON itself leaves alone some characters that a terminal acts on.
  process.stdout.write(`${stringifyJson(value, '  ').split('\n').map(printable).join('\n')}\n`);
}

/** A command's result, for a program or for a person. */
export function show({ json }: OutputOptions, value: unknown, lines: readonly Line[]): void {
  if (json) printJson(value);
  else print(lines);
}

export const warningLine = (text: string): Piece[] => [styled('yellow', 'warning: '), text];

export const problemLine = ({ name, line, text }: Problem): Line => [
  styled('red', 'problem: '),
  `${name}, line ${line}: ${text}`,
];

export const refusalLine = (text: string): Line => [styled('red', 'refused: '), text];

/** The lines of one container among several. */
export const under = (name = '', lines: readonly Line[] = []): Line[] => [styled('bold', `${name}:`), ...lines, ''];

/** `text` broken at spaces to fit a terminal. */
export const wrapped = (text: string, width = 97): string[] =>
  text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, 'gs')) ?? [];

export const bullet = (text: string) => wrapped(text).map((row, index) => (index ? '    ' : '  - ') + row);

/** Rows under a heading, in columns as wide as they need. A very long cell does not widen its column. */
export function table(heading: readonly string[], rows: readonly (readonly string[])[]): Line[] {
  const widths = heading.map((title, at) =>
    Math.max(title.length, ...rows.map((row) => row[at]?.length ?? 0).filter((length) => length <= 60)),
  );
  const padded = (row: readonly string[]) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd();
  return [styled('bold', padded(heading)), ...rows.map(padded)];
}

export const section = (title: string, items: readonly string[]): Line[] =>
  items.length ? ['', styled('bold', title), ...items.flatMap(bullet)] : [];
