import { dirname, resolve } from 'node:path';

/** Whether this is the one executable of the standalone build, and not Node running the package. */
export const isStandalone = 'bun' in process.versions;

/** The folder that holds `bin/`. */
export function installationFolder(): string {
  return resolve(dirname(isStandalone ? process.execPath : (process.argv[1] ?? '')), '..');
}

/** The program and arguments that start the API filter. */
export function filterCommand(): [string, ...string[]] {
  if (isStandalone) return [process.execPath, 'api-filter'];
  return [process.execPath, '--max-semi-space-size=1', '--', `${installationFolder()}/dist/api-filter.js`];
}
