import { parse, TomlError } from 'smol-toml';
import { nearest } from '../entitlements/nearest.js';
import { formatPath, type JsonPath } from '../oci/json-value.js';
import { isRefusal, Refusal, within } from '../oci/refusal.js';
import type { Schema } from '../oci/schema.js';
import { firstViolation, type Validator } from '../oci/validation.js';
import { decodeText } from './text.js';
import { lineOf, tomlLines } from './toml-lines.js';

export function parseToml(text: string, file: string): Record<string, unknown> {
  try {
    return parse(text, { integersAsBigInt: 'asNeeded' });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    const statement = tomlLines(text).findLast(({ index }) => index < error.line);
    const key = statement ? `, at or after ${formatPath(statement.path)}` : '';
    throw new Refusal(`${file}, line ${error.line}${key}: not valid TOML: ${cause}. Correct it there`);
  }
}

function knownKeys(schema: Schema | undefined, path: JsonPath): string[] {
  const [step, ...rest] = path;
  if (step === undefined) return Object.keys(schema?.properties ?? {});
  return knownKeys(schema?.properties?.[step] ?? (schema?.additionalProperties || undefined), rest);
}

/** A TOML file whose errors name the file, the line and the key. */
export class TomlFile {
  readonly #text: string;
  readonly content: Record<string, unknown>;

  constructor(
    bytes: Uint8Array,
    readonly name: string,
  ) {
    this.#text = within(name, () => decodeText(bytes));
    this.content = parseToml(this.#text, name);
  }

  place(path: JsonPath): string {
    return `${this.name}, line ${lineOf(this.#text, path)}, ${formatPath(path)}`;
  }

  /** Runs `work`, blaming the key at `path` for a refusal. */
  at<T>(path: JsonPath, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw isRefusal(error) ? new Refusal(`${this.place(path)}: ${error.message}`) : error;
    }
  }

  checked<T>(validate: Validator, schema: Schema, content: unknown = this.content): T {
    const violation = firstViolation(validate, content);
    if (!violation) return content as T;
    const { path, problem, unknownKey } = violation;
    const hint = unknownKey && nearest(String(path.at(-1)), knownKeys(schema, path.slice(0, -1)));
    throw new Refusal(`${this.place(path)}: ${problem}. ${hint ? `Did you mean ${hint}?` : 'Correct it there'}`);
  }
}
