// The host that a TLS connection names. Anything that a server could read in two ways counts as naming none.

const [FIRST_TYPE, HANDSHAKE, LAST_TYPE] = [20, 22, 24];
const [CLIENT_HELLO, SERVER_HELLO] = [1, 2];
const SERVER_NAME = 0;
/** A ClientHello with several post-quantum keys and a ticket has a tenth of this. */
export const MOST_HELLO_BYTES = 2 ** 16;

/** RFC 8446 gives a ServerHello this random value when it asks for a second ClientHello. */
const RETRY = 'cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c';

export const ACCESS_DENIED = Buffer.of(21, 3, 3, 0, 2, 2, 49);

export interface Hello {
  /** Missing where it names no host, or is no ClientHello. */
  name?: string;
  /** How many bytes its records take. */
  length: number;
}

/** Takes fields from the front, and throws where one does not fit. */
class Fields {
  constructor(public rest: Buffer) {}

  bytes(count: number): Buffer {
    if (count > this.rest.length) throw new RangeError('a field runs past its end');
    const taken = this.rest.subarray(0, count);
    this.rest = this.rest.subarray(count);
    return taken;
  }

  number = (size: number) => this.bytes(size).readUIntBE(0, size);
  /** A field that follows its own length, which has `size` bytes. */
  vector = (size: number) => new Fields(this.bytes(this.number(size)));
}

function nameIn(message: Fields): string | undefined {
  if (message.number(1) !== CLIENT_HELLO) return undefined;
  const hello = message.vector(3);
  // The version and the random value, then the session, the ciphers and the compression methods.
  hello.bytes(34);
  for (const size of [1, 2, 1]) hello.vector(size);
  const extensions = hello.vector(2);
  const found: Fields[] = [];
  while (extensions.rest.length) {
    const [type, content] = [extensions.number(2), extensions.vector(2)];
    if (type === SERVER_NAME) found.push(content);
  }
  const [extension] = found;
  if (!extension || found.length > 1) return undefined;
  const list = extension.vector(2);
  const [kind, name] = [list.number(1), list.vector(2)];
  const isExact = [message, hello, extension, list].every(({ rest }) => !rest.length);
  return kind === 0 && isExact ? name.rest.toString('latin1') : undefined;
}

/** A record has 16 KiB, and some room for its encryption. */
const MOST_RECORD_BYTES = 2 ** 14 + 2048;

/** The ClientHello at the start of `bytes`, which may span records. Nothing while more must come. */
export function readHello(bytes: Buffer): Hello | undefined {
  const pieces: Buffer[] = [];
  let [size, needed] = [0, Number.POSITIVE_INFINITY];
  for (let at = 0; at < bytes.length; ) {
    const length = at + 5 <= bytes.length ? bytes.readUInt16BE(at + 3) : undefined;
    if (bytes[at] !== HANDSHAKE || length === 0 || (length ?? 0) > MOST_RECORD_BYTES) return { length: at };
    const end = at + 5 + (length ?? 0);
    if (end > bytes.length) return undefined;
    pieces.push(bytes.subarray(at + 5, end));
    size += end - at - 5;
    at = end;
    if (size >= 4 && needed === Number.POSITIVE_INFINITY) needed = 4 + Buffer.concat(pieces).readUIntBE(1, 3);
    if (size < needed) continue;
    try {
      return { name: nameIn(new Fields(Buffer.concat(pieces))), length: at };
    } catch {
      return { length: at };
    }
  }
  return undefined;
}

/**
 * What follows a first ClientHello: perhaps a second, or another record of this length, such as early data. A server gives up
 * at what is no record, and so reads no name after that. Nothing while more must come.
 */
export function nextRecord(bytes: Buffer): Hello | number | 'none' | undefined {
  const [type] = bytes;
  if (type === undefined) return undefined;
  if (type === HANDSHAKE) return readHello(bytes);
  if (type < FIRST_TYPE || type > LAST_TYPE) return 'none';
  return bytes.length < 5 ? undefined : 5 + bytes.readUInt16BE(3);
}

/** Whether a server's first bytes ask for a second ClientHello. Nothing while more must come. */
export function asksAgain(bytes: Buffer): boolean | undefined {
  if (!bytes.length) return undefined;
  if (bytes[0] !== HANDSHAKE) return false;
  return bytes.length < 43 ? undefined : bytes[5] === SERVER_HELLO && bytes.toString('hex', 11, 43) === RETRY;
}
