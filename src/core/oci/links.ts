// Symbolic links, followed inside a root as the kernel follows them for a process that has that root.

const MAX_LINKS = 40;

export interface Resolved {
  /** With no symbolic link in it. It need not exist, and is missing where the links form a loop. */
  path?: string;
  /** The place of each link that the way to it went through. */
  links: string[];
}

interface Step {
  path: string;
  level: number;
  isLast: boolean;
}

/**
 * Yields each place on the way, none of which has a link above it, and takes the text of one that is a link.
 * `start` is where a relative path starts, and has no link in it.
 */
export function* walkLinks(given: string, start = ''): Generator<Step, Resolved, string | undefined> {
  const links: string[] = [];
  const rest = given.split('/').reverse();
  const folders: string[] = [];
  for (const name of start.split('/')) if (name) folders.push(`${folders.at(-1) ?? ''}/${name}`);
  while (rest.length) {
    const name = rest.pop();
    if (name === '..') folders.pop();
    if (!name || name === '.' || name === '..') continue;
    const path = `${folders.at(-1) ?? ''}/${name}`;
    const target = yield { path, level: folders.length + 1, isLast: !rest.length };
    if (target === undefined) {
      folders.push(path);
      continue;
    }
    if (links.push(path) > MAX_LINKS) return { links };
    if (target.startsWith('/')) folders.length = 0;
    rest.push(...target.split('/').reverse());
  }
  return { path: folders.at(-1) ?? '/', links };
}

/** The same for a caller that can answer at once. */
export function followLinks(given: string, targetOf: (path: string, level: number) => string | undefined): Resolved {
  const walk = walkLinks(given);
  let step = walk.next();
  while (!step.done) step = walk.next(targetOf(step.value.path, step.value.level));
  return step.value;
}
