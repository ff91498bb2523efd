// Symbolic links, followed inside a root as the kernel follows them for a process that has that root.

const MAX_LINKS = 40;

export interface Resolved {
  /** With no symbolic link in it. It need not exist, and is missing where the links form a loop. */
  path?: string;
  /** The place of each link that the way to it went through. */
  links: string[];
}

/** `targetOf` hears of each place on the way, none of which has a link above it. It gives the text of one that is a link. */
export function followLinks(given: string, targetOf: (path: string, level: number) => string | undefined): Resolved {
  const links: string[] = [];
  const rest = given.split('/').reverse();
  const folders: string[] = [];
  while (rest.length) {
    const name = rest.pop();
    if (name === '..') folders.pop();
    if (!name || name === '.' || name === '..') continue;
    const next = `${folders.at(-1) ?? ''}/${name}`;
    const target = targetOf(next, folders.length + 1);
    if (target === undefined) {
      folders.push(next);
      continue;
    }
    if (links.push(next) > MAX_LINKS) return { links };
    if (target.startsWith('/')) folders.length = 0;
    rest.push(...target.split('/').reverse());
  }
  return { path: folders.at(-1) ?? '/', links };
}
