// The head of an HTTP/1 request, and the framing of its body. A request that a server could read in two ways is refused.

export const MOST_HEAD_BYTES = 2 ** 16;

export interface Head {
  /** Missing where it names no host, or is not a request that we can follow. */
  name?: string;
  /** How many bytes it took. */
  length: number;
  /** What to send in their place. */
  text: string;
  body: number | 'chunked';
  asksForWebSocket: boolean;
}

const TOKEN = "[!#$%&'*+.^_`|~\\w-]+";
const REQUEST_LINE = new RegExp(`^(${TOKEN}) ([!-~\\x80-\\xff]+) HTTP/1\\.([01])$`);
const FIELD = new RegExp(`^(${TOKEN}):([\\t -~\\x80-\\xff]*)$`);

/** Not trim(), which also takes a no-break space. */
const withoutSpaces = (value: string) => /[^ \t](?:.*[^ \t])?/s.exec(value)?.[0] ?? '';

function bodyOf(lengths: readonly string[], codings: readonly string[], isOld: boolean): Head['body'] | undefined {
  if (codings.length)
    return !lengths.length && !isOld && codings.join().toLowerCase() === 'chunked' ? 'chunked' : undefined;
  return /^\d{0,15}$/.test(lengths.join()) && lengths[0] !== '' ? Number(lengths[0] ?? 0) : undefined;
}

/**
 * The head at the start of `bytes`. Nothing while more must come. After an upgrade we could no longer see requests, so
 * that header is left out, but for a WebSocket where `mayUpgrade`.
 */
export function readHead(bytes: Buffer, mayUpgrade: boolean): Head | undefined {
  const unreadable = { length: 0, text: '', body: 0, asksForWebSocket: false };
  const end = bytes.indexOf('\r\n\r\n');
  const whole = bytes.toString('latin1', 0, end < 0 ? bytes.length : end);
  if (end < 0) return /^[^A-Za-z\r]|(?<!\r)\n/.test(whole) ? unreadable : undefined;
  const [first = '', ...lines] = whole.replace(/^\r\n/, '').split('\r\n');
  const [, method, target = '', minor] = REQUEST_LINE.exec(first) ?? [];
  const fields = lines.map((line) => {
    const [, name, value = ''] = FIELD.exec(line) ?? [];
    return { line, name: name?.toLowerCase(), value: withoutSpaces(value) };
  });
  const valuesOf = (wanted: string) => fields.filter(({ name }) => name === wanted).map(({ value }) => value);
  const [host, ...more] = valuesOf('host');
  const body = bodyOf(valuesOf('content-length'), valuesOf('transfer-encoding'), minor === '0');
  // A whole URL in the request line overrides Host.
  const isForHost =
    /^(?:\/|\*$)/.test(target) || `${target}/`.toLowerCase().startsWith(`http://${host?.toLowerCase()}/`);
  const name = /^([\w.-]+)(?::\d{1,5})?$/.exec(host ?? '')?.[1];
  const isWellFormed =
    method && method.toUpperCase() !== 'CONNECT' && fields.every((field) => field.name) && !more.length && isForHost;
  if (!isWellFormed || !name || body === undefined) return unreadable;
  const asksForWebSocket = mayUpgrade && !body && valuesOf('upgrade').join().toLowerCase() === 'websocket';
  const kept = fields.filter((field) => field.name !== 'upgrade' || asksForWebSocket).map(({ line }) => line);
  return { name, length: end + 4, text: [first, ...kept, '', ''].join('\r\n'), body, asksForWebSocket };
}

/** The size of the chunk that this line announces. Nothing for any other line. */
export function chunkSizeIn(line: string): number | undefined {
  const digits = /^([0-9a-f]{1,12})(?:;[ -~]*)?\r\n$/i.exec(line)?.[1];
  return digits ? Number.parseInt(digits, 16) : undefined;
}

export const isTrailer = (line: string) =>
  line.endsWith('\r\n') && FIELD.test(line.slice(0, -2)) && !/^host:/i.test(line);

export function forbidden(reason: string): Buffer {
  const body = `entitled-runc: ${reason}\n`;
  return Buffer.from(
    `HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Type: text/plain\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
  );
}
