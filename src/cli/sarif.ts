import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Finding } from '../advisor/check/assess.js';
import { RULES } from '../advisor/check/rules.js';

export interface Located extends Pick<Finding, 'id' | 'level' | 'entitlement'> {
  text: string;
  file: string;
  line?: number;
}

/** For a request that is refused, or that would have no effect. */
export const REQUEST_RULE = {
  id: 'request',
  shortDescription: { text: 'A request that would not hold' },
  defaultConfiguration: { level: 'error' },
} as const;

const uriOf = (file: string) =>
  isAbsolute(file) ? pathToFileURL(file).href : file.replace(/^\.\//, '').split('/').map(encodeURIComponent).join('/');

/** Findings as a SARIF 2.1.0 log, which code-scanning services take. */
export function toSarif(findings: readonly Located[]): object {
  const rules = RULES.map(({ id, cis, title, level }) => ({
    id,
    shortDescription: { text: `${title} (CIS Docker Benchmark ${cis})` },
    defaultConfiguration: { level },
  }));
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
    runs: [{ tool: { driver: { name: 'entitle', rules } }, results }],
  };
}
