/** A request we will not serve. The message gives the cause and the remedy, and is shown without a stack trace. */
export class Refusal extends Error {
  override name = 'Refusal';
}

/** A refusal of input that a runtime may well take, and that we cannot judge. It holds only where entitlements apply. */
export class AmbiguousInputError extends Refusal {}

/** A wrong command line, as opposed to a refusal of what it asks. It exits 2. */
export class Misuse extends Refusal {}

/** By name, not `instanceof`: a plugin may hold another copy of this library. */
export function isRefusal(error: unknown): error is Refusal {
  return error instanceof Error && error.name === 'Refusal';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For a look whose failure, of any kind, only means that there is nothing to see. */
export function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** What `work` gives, or the refusal that it raises. Any other error goes on. */
export function caught<T>(work: () => T): { value: T; refusal?: undefined } | { value?: undefined; refusal: string } {
  try {
    return { value: work() };
  } catch (error) {
    if (isRefusal(error)) return { refusal: error.message };
    throw error;
  }
}

/** The same for a promise. */
export const settled = <T>(work: Promise<T>) =>
  work.then(
    (value) => ({ value, refusal: undefined }),
    (error) => (isRefusal(error) ? { value: undefined, refusal: error.message } : Promise.reject(error)),
  );

/** Runs `work`, putting `place` in front of any refusal it raises. */
export function within<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    throw new (error instanceof AmbiguousInputError ? AmbiguousInputError : Refusal)(`${place}: ${error.message}`);
  }
}

/** Someone else's text, made fit for a message: quoted, escaped and short. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 300 ? `${text.slice(0, 300)}…` : text);
}

/** Whatever could start a new line, drive a terminal or turn the text round, and what stands for a byte that is not UTF-8. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
export const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]/gu;

/** Escapes all of that, as JSON would. */
export const printable = (text: string) =>
  text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
