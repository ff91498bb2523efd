import { isTextList, type JsonObject, RawNumber } from './json-value.js';

/** The reverse of `parseJson`. A key that is present but `undefined` was `null` when read, and is written so. */
export function stringifyJson(value: unknown, indent = ''): string {
  return write(value, indent, indent && '\n');
}

/** The indentation that a document uses, so that a hand-written file stays readable. QuickJS would try a ^ at every position. */
export function indentOf(text: string): string {
  return /\s*\{\r?\n([ \t]{1,8})/y.exec(text)?.[1] ?? '';
}

function write(value: unknown, indent: string, margin: string): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  if (value instanceof RawNumber) return value.text;
  const inner = margin + indent;
  if (Array.isArray(value)) {
    // Most of a spec is lists of names, which the native writer does much quicker.
    if (isTextList(value)) return JSON.stringify(value, null, indent).replaceAll('\n', margin);
    const items = value.map((item) => write(item, indent, inner));
    return items.length ? `[${inner}${items.join(`,${inner}`)}${margin}]` : '[]';
  }
  const members = Object.keys(value).map(
    (key) => `${JSON.stringify(key)}:${indent && ' '}${write((value as JsonObject)[key], indent, inner)}`,
  );
  return members.length ? `{${inner}${members.join(`,${inner}`)}${margin}}` : '{}';
}
