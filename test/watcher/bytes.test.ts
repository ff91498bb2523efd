import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isUtf8 } from '../../src/core/oci/paths.js';
import { bytesOfText, textOfBytes } from '../../src/watcher/bytes.js';
import { SEEDED } from '../support/arbitraries.js';

test('any name comes back as the same bytes, also through JSON', () => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.constantFrom('é', '😀', '\u{10080}', '\ufffd').map((text) => Buffer.from(text)),
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const bytes = Buffer.concat(pieces);
      const text = JSON.parse(JSON.stringify(textOfBytes(bytes)));
      expect([bytesOfText(text), isUtf8(text)]).toEqual([bytes, Buffer.from(bytes.toString()).equals(bytes)]);
    }),
    SEEDED,
  );
});
