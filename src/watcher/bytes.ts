// A container's names are bytes. One that is not UTF-8 is held as half of a surrogate pair, so that nothing is lost.
import { isUtf8 } from 'node:buffer';

const ESCAPE = 0xdc00;

export function textOfBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length; ) {
    const length = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(at, at + count)));
    text += length ? bytes.toString('utf8', at, at + length) : String.fromCharCode(ESCAPE + bytes.readUInt8(at));
    at += length ?? 1;
  }
  return text;
}

export const bytesOfText = (text: string) =>
  Buffer.concat(
    text
      .split(/([\udc80-\udcff])/u)
      .map((part, at) => (at % 2 ? Buffer.of(part.charCodeAt(0) - ESCAPE) : Buffer.from(part))),
  );
