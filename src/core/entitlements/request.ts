import { quote, Refusal } from '../oci/refusal.js';

export const ANNOTATION_PREFIX = 'io.entitled-runc.';
export const REQUEST_ANNOTATION = `${ANNOTATION_PREFIX}entitlements`;
export const REQUEST_VARIABLE = 'ENTITLED_RUNC_ENTITLEMENTS';
export const AUDIT_ANNOTATION = `${ANNOTATION_PREFIX}audit`;
export const AUDIT_VARIABLE = 'ENTITLED_RUNC_AUDIT';

/** Kubernetes allows 63 characters for a key without a slash, and as many again after one. */
const LONGEST_KEY = 63;

/** The two keys under which a pod can ask for one of its containers. `base` is the key for all of them. */
export const containerKeys = (name: string, base = REQUEST_ANNOTATION) => [`${base}.${name}`, `${base}/${name}`];

/** The key to advise. Nodes that were set up by the first release pass on only the one with a dot. */
export const containerKey = (name: string, base = REQUEST_ANNOTATION) =>
  `${base}${`${base}.${name}`.length > LONGEST_KEY ? '/' : '.'}${name}`;

/** The container that a key is for, if it is for one. */
export function containerOfKey(key: string, base = REQUEST_ANNOTATION): string | undefined {
  const name = key.slice(base.length + 1);
  return containerKeys(name, base).includes(key) ? name : undefined;
}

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
