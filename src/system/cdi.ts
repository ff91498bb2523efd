import { namesIn } from './lookup.js';
import { kernelText } from './proc.js';
import { openToOthers } from './trust.js';

const FOLDERS = ['/etc/cdi', '/run/cdi'];

/** The host's paths that Container Device Interface files list. They are JSON or YAML, in which this key reads alike. */
export function devicePaths(): string[] {
  const files = FOLDERS.flatMap((folder) => namesIn(folder).map((name) => `${folder}/${name}`));
  const trusted = files.filter((path) => /\.(?:json|yaml)$/.test(path) && !openToOthers(path));
  return trusted.flatMap((file) =>
    [...kernelText(file).matchAll(/\bhostPath["']?\s*:\s*["']?(\/[^"'\s,}]*)/g)].map(([, path = '']) => path),
  );
}
