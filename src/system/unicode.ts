// Decoding text where the JavaScript host has no decoder. The result is Node's, also for bytes that are not valid.

const TAIL = '[\\x80-\\xbf]';
const THREE = `(?:\\xe0[\\xa0-\\xbf]|\\xed[\\x80-\\x9f]|[\\xe1-\\xec\\xee\\xef]${TAIL})`;
const FOUR = `(?:\\xf0[\\x90-\\xbf]|\\xf4[\\x80-\\x8f]|[\\xf1-\\xf3]${TAIL})`;

function fromUnits(units: Uint8Array | Uint16Array): string {
  const parts: string[] = [];
  for (let at = 0; at < units.length; at += 8192) parts.push(String.fromCharCode(...units.subarray(at, at + 8192)));
  return parts.join('');
}

export function fromUtf8(bytes: Uint8Array): string {
  // A whole character, or else the longest start of one, which becomes a single replacement.
  const sequence = new RegExp(
    `([\\xc2-\\xdf]${TAIL}|${THREE}${TAIL}|${FOUR}${TAIL}{2})|${THREE}|${FOUR}${TAIL}?|[\\x80-\\xff]`,
    'g',
  );
  const escaped = (text: string) => text.replace(/./gs, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  return fromUnits(bytes).replace(sequence, (_, whole?: string) =>
    whole ? decodeURIComponent(escaped(whole)) : '\ufffd',
  );
}

export const wellFormed = (text: string) => (text as string & { toWellFormed(): string }).toWellFormed();

export function fromUtf16(bytes: Uint8Array, isLittleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const units = Uint16Array.from({ length: bytes.length >> 1 }, (_, at) => view.getUint16(at * 2, isLittleEndian));
  return wellFormed(fromUnits(units)) + (bytes.length % 2 ? '\ufffd' : '');
}
