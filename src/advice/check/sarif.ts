import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Finding } from './assess.js';
import { RULES } from './rules.js';

/** Findings as a SARIF 2.1.0 log, which code-scanning services take. */
export function toSarif(findings: readonly Finding[], file: string): object {
  const uri = isAbsolute(file)
    ? pathToFileURL(file).href
    : file.replace(/^\.\//, '').split('/').map(encodeURIComponent).join('/');
  const rules = RULES.map(({ id, cis, title, level }) => ({
    id,
    shortDescription: { text: `${title} (CIS Docker Benchmark ${cis})` },
    defaultConfiguration: { level },
  }));
  const results = findings.map(({ id, level, message, remedy, entitlement }) => ({
    ruleId: id,
    level,
    message: { text: `${message}. To fix it, ${remedy}.` },
    locations: [{ physicalLocation: { artifactLocation: { uri }, region: { startLine: 1 } } }],
    ...(entitlement && { properties: { entitlement } }),
  }));
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'entitle', rules } }, results }],
  };
}
