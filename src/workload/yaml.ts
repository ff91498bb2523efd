import { LineCounter, parseAllDocuments, type Tags } from 'yaml';
import { dig } from '../core/oci/json-fields.js';
import { messageOf, Refusal, within } from '../core/oci/refusal.js';
import { decodeText } from '../core/policy/text.js';

export type Path = readonly (string | number)[];

export const at = (value: unknown, path: Path) => dig(value, ...path.map(String));

export interface YamlDocument {
  content: unknown;
  lineOf(path: Path): number;
}

/** kubectl reads YAML 1.1, where yes is true and 0644 is octal, but leaves dates and times as text. */
const AS_KUBECTL = {
  schema: 'yaml-1.1',
  customTags: (tags: Tags) =>
    tags.filter((tag) => typeof tag === 'string' || !(tag.tag.endsWith(':timestamp') || tag.format === 'TIME')),
};

export function readYaml(bytes: Uint8Array, file: string): YamlDocument[] {
  const lineCounter = new LineCounter();
  const documents = parseAllDocuments(
    within(file, () => decodeText(bytes)),
    { ...AS_KUBECTL, lineCounter, merge: true, logLevel: 'error' },
  );
  return documents.map((document) => {
    const [error] = document.errors;
    if (error)
      throw new Refusal(
        `${file} is not valid YAML: ${error.message.split('\n')[0]?.replace(/:$/, '')}. Correct it there`,
      );
    const lineOf = (path: Path): number => {
      const start = (document.getIn(path, true) as { range?: number[] } | undefined)?.range?.[0];
      return start === undefined && path.length ? lineOf(path.slice(0, -1)) : lineCounter.linePos(start ?? 0).line;
    };
    try {
      return { content: document.toJS(), lineOf };
    } catch (error) {
      throw new Refusal(`${file} is not valid YAML: ${messageOf(error)}. Correct it there`);
    }
  });
}
