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

/** Whether the clean path `path` is one of `folders` or lies below one, at a cost that does not grow with their number. */
export function isWithinAny(path: string, folders: ReadonlySet<string>): boolean {
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1))
    if (folders.has(path.slice(0, end))) return true;
  return folders.has('/');
}

/** Those of the clean `paths` that lie below no other. */
export function outermost(paths: readonly string[]): string[] {
  const all = new Set(paths);
  return [...all].filter((path) => path === '/' || !isWithinAny(folderOf(path), all));
}

/** The deepest folder that two clean paths both lie within. */
export function commonFolder(a: string, b: string): string {
  let folder = a;
  while (!isWithin(b, folder)) folder = folderOf(folder);
  return folder;
}

/** In a name from a container, half of a surrogate pair stands for a byte that is not UTF-8. */
export const isUtf8 = (text: string) => !/[\ud800-\udfff]/u.test(text);
