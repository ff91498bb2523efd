import { quote, Refusal } from '../oci/refusal.js';

export const ANNOTATION_PREFIX = 'io.entitled-runc.';
export const REQUEST_ANNOTATION = `${ANNOTATION_PREFIX}entitlements`;
export const REQUEST_VARIABLE = 'ENTITLED_RUNC_ENTITLEMENTS';

const MAX_LENGTH = 64 * 1024;

/** The items of a request: a list split on commas, semicolons or white space, or a JSON array. */
export function splitRequest(request: string | readonly string[]): string[] {
  if (typeof request !== 'string') return [...new Set(request.flatMap(splitList))];
  if (request.length > MAX_LENGTH) throw new Refusal(`the request is longer than ${MAX_LENGTH} characters. Shorten it`);
  const array = /^[\s'"]*(\[.*\])[\s'"]*$/s.exec(request)?.[1];
  return splitRequest(array ? readArray(array) : [request]);
}

function splitList(text: string): string[] {
  return text
    .replace(/['"`‘’“”]/g, '')
    .split(/[\s,;]+/)
    .filter(Boolean);
}

function readArray(text: string): string[] {
  let items: unknown[];
  try {
    items = JSON.parse(text);
  } catch {
    // A shell often eats the inner quotes.
    return [text.slice(1, -1)];
  }
  if (items.every((item) => typeof item === 'string')) return items;
  throw new Refusal(`the request ${quote(text)} holds something other than strings. Write ["network.none", …]`);
}
