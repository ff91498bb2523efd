import { LineCounter, parseAllDocuments } from 'yaml';
import { messageOf, Refusal, within } from '../oci/refusal.js';
import { decodeText } from '../policy/text.js';

export type Path = (string | number)[];

export interface YamlDocument {
  content: unknown;
  lineOf(path: Path): number;
}

export function readYaml(bytes: Uint8Array, file: string): YamlDocument[] {
  const lineCounter = new LineCounter();
  const documents = parseAllDocuments(
    within(file, () => decodeText(bytes)),
    { lineCounter, merge: true, logLevel: 'error' },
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
