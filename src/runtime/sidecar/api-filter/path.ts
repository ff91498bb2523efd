import { cleanPath } from '../../../core/oci/paths.js';
import { orNothing } from '../../../core/oci/refusal.js';

export interface Target {
  /** The path that the engine will route, without its version. */
  route: string;
  /** What to send on: that same path, spelt so that it can be read in one way only. */
  url: string;
}

/** Reads a request's target as Go's router does. Nothing for one that is malformed or could be read in two ways. */
export function readTarget(raw: string): Target | undefined {
  const [, written, query = ''] = /^(?:https?:\/\/[^/?#]*)?(\/[^?#]*)(\?[^#]*)?$/i.exec(raw) ?? [];
  if (written === undefined || /[^\x21-\x7e]/.test(raw)) return undefined;
  const decoded = orNothing(() => decodeURIComponent(written));
  if (decoded === undefined) return undefined;
  // No name in the API holds these, and something on the way might decode them a second time or end the path there.
  if (/[\p{Cc}%?#\\;\u2028\u2029]/u.test(decoded)) return undefined;
  const path = cleanPath(decoded);
  return {
    route: path.replace(/^\/v\d[\d.]*(?=\/)/, ''),
    url: path.replace(/[^\w./:@+=,~-]/gu, encodeURIComponent) + query,
  };
}
