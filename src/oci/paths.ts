/** An absolute path with no `.`, `..` or doubled slash, worked out from the text alone. */
export function cleanPath(path: string): string {
  const parts: string[] = [];
  for (const part of path.split('/')) {
    if (part === '..') parts.pop();
    else if (part && part !== '.') parts.push(part);
  }
  return `/${parts.join('/')}`;
}

/** Whether the clean path `path` is `folder` or lies below it. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || folder === '/' || path.startsWith(`${folder}/`);
}

/** The folder that holds the absolute path `path`. */
export const folderOf = (path: string) => path.replace(/\/[^/]*\/*$/, '') || '/';

export const lastPartOf = (path: string) => /([^/]*)\/*$/.exec(path)?.[1] ?? '';

/** Those of the clean `paths` that lie below no other. */
export const outermost = (paths: readonly string[]) =>
  [...new Set(paths)].filter((path) => !paths.some((other) => other !== path && isWithin(path, other)));
