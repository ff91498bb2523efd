import { Refusal } from '../oci/refusal.js';

/** Without a mark, UTF-16 still shows by the zero beside a first character that is ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** A hand-edited file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. */
export function decodeText(bytes: Uint8Array): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  // Guessing a code page could silently turn one path into another. In a comment it does no harm.
  const line = text.split('\n').findIndex((content) => content.includes('\ufffd') && !/^[^"']*#/.test(content));
  if (line >= 0) throw new Refusal(`line ${line + 1} is neither UTF-8 nor UTF-16. Save the file as UTF-8`);
  return text.replace(/^\ufeff+/, '');
}
