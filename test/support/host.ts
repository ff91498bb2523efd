import { readdirSync, readFileSync } from 'node:fs';
import { CAPABILITIES } from '../../src/core/edits/process/capability-names.js';
import { cleanPath } from '../../src/core/oci/paths.js';
import { enforce, parseSpec } from '../../src/index.js';

/** A host with every capability and no symlinks, so that results are the same on every machine. */
export const host = {
  architecture: 'x64',
  capabilities: () => CAPABILITIES,
  isHostNamespace: (_, path) => path.endsWith('/netns/default'),
  locate: (source) => [cleanPath(source)],
  engineSocketIn: () => undefined,
  devices: () => [{ path: '/dev/sda', type: 'b', major: 8, minor: 0 }],
  isRootless: () => false,
  rootUid: () => 0,
  openFilesLimit: () => 1048576n,
  swap: () => 'accounted',
  egressHooks: (egress) => ({ load: { args: ['load', ...egress.destinations] }, remove: { args: ['remove'] } }),
  files: { status: () => undefined, names: () => [], target: () => '' },
};

const FOLDER = new URL('../fixtures/', import.meta.url);

export const FIXTURES = readdirSync(FOLDER).flatMap((name) => /^(.*)\.json$/.exec(name)?.[1] ?? []);
export const fixtureText = (name) => readFileSync(new URL(`${name}.json`, FOLDER), 'utf8');
export const fixture = (name) => parseSpec(fixtureText(name));

export const enforced = (spec, request, facts = {}) =>
  enforce(spec, request, { allow: ['*'], host: { ...host, ...facts } });

/** The result, or nothing for a clean refusal. Any other error is the test's failure. */
export function orRefusal(work) {
  try {
    return work();
  } catch (error) {
    if (error.name !== 'Refusal') throw error;
    return undefined;
  }
}
