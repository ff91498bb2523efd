// Which containerd will read a configuration. Its releases read the same files differently.
import { execaSync } from 'execa';
import { isProgram } from '../../../system/programs.js';

export type Release = readonly [major: number, minor: number];

const known = new Map<string, Release | undefined>();

function askRelease(program: string): Release | undefined {
  const { stdout = '' } = execaSync(program, ['--version'], { reject: false, stdin: 'ignore', timeout: 10_000 });
  const [, major, minor] = /\sv?(\d+)\.(\d+)\.\d/.exec(stdout) ?? [];
  return major ? [Number(major), Number(minor)] : undefined;
}

/** The release of the first of `programs` that is there. */
export function releaseOf(programs: readonly (string | undefined)[]): Release | undefined {
  const program = programs.find((path) => path && isProgram(path));
  if (!program) return undefined;
  if (!known.has(program)) known.set(program, askRelease(program));
  return known.get(program);
}

/** The oldest release that starts with a file of this version, unless the one at hand is newer. */
export function releaseFor(version: number, found: Release = [1, 7]): Release {
  if (version > 3) return found[0] > 1 && found[1] > 2 ? found : [2, 3];
  return version > 2 && found[0] < 2 ? [2, 0] : found;
}
