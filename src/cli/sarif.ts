import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Option } from 'commander';

type Level = 'error' | 'warning' | 'note';

export interface Located {
  id: string;
  level: Level;
  entitlement?: string;
  text: string;
  file: string;
  line?: number;
}

export const sarifRule = (id: string, text: string, level: Level) => ({
  id,
  shortDescription: { text },
  defaultConfiguration: { level },
});

/** For a request that is refused, or that would have no effect. */
export const REQUEST_RULE = sarifRule('request', 'A request that would not hold', 'error');

export const formatOption = () =>
  new Option('--format <format>', 'the form of the report').choices(['text', 'json', 'sarif']).default('text');

const uriOf = (file: string) =>
  isAbsolute(file) ? pathToFileURL(file).href : file.replace(/^\.\//, '').split('/').map(encodeURIComponent).join('/');

/** Findings as a SARIF 2.1.0 log, which code-scanning services take. `failures` say why the run could not find all. */
export function toSarif(
  findings: readonly Located[],
  known: readonly (typeof REQUEST_RULE)[],
  failures: readonly string[] = [],
): object {
  const rules = [...known];
  const toolExecutionNotifications = failures.map((text) => ({ level: 'error', message: { text } }));
  const failed = failures.length > 0 && { invocations: [{ executionSuccessful: false, toolExecutionNotifications }] };
  const results = findings.map(({ id, level, text, file, line = 1, entitlement }) => ({
    ruleId: id,
    level,
    message: { text },
    locations: [{ physicalLocation: { artifactLocation: { uri: uriOf(file) }, region: { startLine: line } } }],
    ...(entitlement && { properties: { entitlement } }),
  }));
  if (findings.some(({ id }) => id === REQUEST_RULE.id)) rules.push(REQUEST_RULE);
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'entitle', rules } }, ...failed, results }],
  };
}
