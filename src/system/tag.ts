import { machine } from './machine.js';

/** A name for content, not a proof of it: nothing is trusted for its tag, so loading a crypto library would be waste. */
export function tagOf(text: string): string {
  const bytes = new Uint8Array(machine.encode(`${text}   `));
  const words = new Int32Array(bytes.buffer, 0, bytes.length >> 2);
  let [a, b] = [0x811c9dc5, bytes.length];
  // QuickJS would look these up again for every word of a spec.
  const { imul } = Math;
  const { length } = words;
  for (let at = 0; at < length; at++) {
    a = imul(a ^ (words[at] ?? 0), 0x9e3779b1);
    a ^= a >>> 15;
    b = imul(b + a, 0x85ebca6b);
    b ^= b >>> 13;
  }
  return [a, b].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('');
}
