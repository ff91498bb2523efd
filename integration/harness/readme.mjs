import { readFileSync } from 'node:fs';
import { PROJECT } from './programs.mjs';

/** The lines that the README shows after `$ command`, up to the end of their block. */
export function shownInReadme(command) {
  const lines = readFileSync(`${PROJECT}/README.md`, 'utf8').split('\n');
  const start = lines.indexOf(`$ ${command}`);
  if (start < 0) throw new Error(`the README does not show "$ ${command}"`);
  return lines.slice(start + 1, lines.indexOf('```', start)).join('\n');
}
