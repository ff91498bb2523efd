// JSON.parse alone will not do: it rounds 64-bit numbers, hides repeated keys, and refuses text after the document.
import { formatPath, type JsonObject, RawNumber, setKey } from './json-value.js';
import { indentOf } from './json-write.js';
import { AmbiguousInputError, Refusal } from './refusal.js';

export const MAX_BYTES = 64 * 1024 * 1024;
export const MAX_DEPTH = 256;
const MAX_VALUES = 4_000_000;

// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in strings
const UNESCAPED_TEXT = /[^"\\\x00-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;
const SCALAR = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** Reads the first JSON document in `text` without loss. Like runc, it ignores whatever follows. */
export function parseJson(text: string): unknown {
  if (text.startsWith('\ufeff')) {
    throw new Refusal('line 1 starts with a byte-order mark, which runc refuses. Save it as UTF-8 without one');
  }
  if (/\ufffd\ufffd|.?\0/sy.test(text)) {
    throw new Refusal('line 1 looks like UTF-16, which runc refuses. Save it as UTF-8');
  }
  return readNatively(text) ?? new Reader(text).value();
}

/** The native parser is much quicker, and has lost nothing if its result is written back as the very same text. */
function readNatively(text: string): unknown {
  if (text.length > 100_000 || text.split('[').length + text.split('{').length > MAX_DEPTH || /[^\w"]\d{16}/.test(text))
    return undefined;
  try {
    const value: unknown = JSON.parse(text);
    return JSON.stringify(value, null, indentOf(text)) === text.trimEnd() ? value : undefined;
  } catch {
    return undefined;
  }
}

function toScalar(token: string): unknown {
  if (token === 'null') return null;
  if (token === 'true' || token === 'false') return token === 'true';
  const number = Number(token);
  if (/^-?[1-9]\d{15,39}$/.test(token)) return Number.isSafeInteger(number) ? number : BigInt(token);
  return String(number) === token ? number : new RawNumber(token);
}

class Reader {
  private at = 0;
  private values = 0;
  private readonly path: (string | number)[] = [];

  constructor(private readonly text: string) {}

  value(): unknown {
    if (++this.values > MAX_VALUES)
      this.fail(`it holds more than the limit of ${MAX_VALUES} values`, AmbiguousInputError);
    const first = this.peek();
    if (first === '"') return this.string();
    if (first === '{' || first === '[') {
      if (this.path.length >= MAX_DEPTH)
        this.fail(`it nests deeper than the limit of ${MAX_DEPTH} levels`, AmbiguousInputError);
      this.at++;
      return first === '{' ? this.object() : this.array();
    }
    const start = this.at;
    if (!this.skip(SCALAR)) this.expected('a value');
    return toScalar(this.text.slice(start, this.at));
  }

  private object(): JsonObject {
    const object: JsonObject = {};
    if (this.take('}')) return object;
    do {
      if (this.peek() !== '"') this.expected('a key in double quotes');
      const key = this.string();
      this.path.push(key);
      // runc merges repeated objects, so a second copy could carry what we took out of the first.
      if (Object.hasOwn(object, key))
        this.fail(`the key ${formatPath(this.path)} is repeated. Keep one`, AmbiguousInputError);
      if (!this.take(':')) this.expected('":"');
      setKey(object, key, this.value());
      this.path.pop();
    } while (this.take(','));
    if (!this.take('}')) this.expected('"," or "}"');
    return object;
  }

  private array(): unknown[] {
    const array: unknown[] = [];
    if (this.take(']')) return array;
    const level = this.path.length;
    do {
      this.path[level] = array.length;
      array.push(this.value());
    } while (this.take(','));
    this.path.pop();
    if (!this.take(']')) this.expected('"," or "]"');
    return array;
  }

  private string(): string {
    const start = this.at++;
    this.skip(UNESCAPED_TEXT);
    if (this.text[this.at] === '"') return this.text.slice(start + 1, this.at++);
    while (this.skip(ESCAPE)) this.skip(UNESCAPED_TEXT);
    if (this.text[this.at] !== '"') this.expected('a closing quote or a valid escape');
    return JSON.parse(this.text.slice(start, ++this.at));
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  private peek(): string | undefined {
    let next = this.text[this.at];
    while (next === ' ' || next === '\n' || next === '\t' || next === '\r') next = this.text[++this.at];
    return next;
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.at++;
    return true;
  }

  private expected(what: string): never {
    const cause = this.at < this.text.length ? `expected ${what}` : `the text ends where ${what} should be`;
    this.fail(`not valid JSON: ${cause}. Correct it there`);
  }

  // The message gives the place and never the text, which may be a secret in the environment.
  private fail(cause: string, Kind = Refusal): never {
    let line = 1;
    let lineStart = 0;
    for (let end = this.text.indexOf('\n'); end >= 0 && end < this.at; end = this.text.indexOf('\n', end + 1)) {
      line++;
      lineStart = end + 1;
    }
    throw new Kind(`line ${line}, column ${this.at - lineStart + 1}: ${cause}`);
  }
}
