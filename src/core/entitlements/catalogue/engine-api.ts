import { API_SUBSETS } from '../../edits/api-rules.js';
import type { ApiRule } from '../../edits/edit.js';
import { quote, Refusal } from '../../oci/refusal.js';
import { define } from '../entitlement.js';
import { didYouMean } from '../nearest.js';

function readPart(text: string): string {
  const parts = ['none', ...API_SUBSETS.flatMap((subset) => [`${subset}:read`, `${subset}:write`])];
  if (parts.includes(text.toLowerCase())) return text.toLowerCase();
  throw new Refusal(
    `${quote(text)} is not a part of the API. ${didYouMean(text, parts)}` +
      `Write none, or SUBSET:read or SUBSET:write with one of ${API_SUBSETS.join(', ')}`,
  );
}

function readRule(text: string): string {
  const rule = text.toLowerCase();
  if (!/^[\w.-]+:[\w.-]+:(?:allow|deny)$/.test(rule)) {
    throw new Refusal(`${quote(text)} is not a rule. Write api-id:subset:allow or api-id:subset:deny`);
  }
  return rule;
}

export const engineApi = [
  define<string>('string', 'engine.api', (profile, part) => profile.edit({ kind: 'engine-api', part }), {
    summary: 'Only the named parts of a mounted Docker socket',
    guide: {
      purpose:
        'Use it for a proxy, a dashboard or a CI runner that mounts docker.sock. Repeat it for each part that the container needs.',
      breaks: 'Every other call to the API gets a 403 that names the missing part.',
      instead: 'Add the part that the 403 names.',
    },
    example: 'containers:read',
    repeats: 'allow-list',
    readValue: readPart,
  }),
  define<string>(
    'string',
    'api.access',
    (profile, rule) => profile.setApiAccess(...(rule.split(':') as [string, string, ApiRule['access']])),
    {
      summary: 'All of a mounted Docker socket but what is denied',
      guide: {
        purpose: 'Use it to shut one part of a mounted Docker socket, and leave the rest open.',
        breaks: 'Calls to the denied part get a 403. What stays open may still be root on the host.',
        instead: 'Use engine.api to open only what is needed.',
      },
      example: 'engine.v1_35.swarm:all:deny',
      repeats: 'stack',
      readValue: readRule,
    },
  ),
];
