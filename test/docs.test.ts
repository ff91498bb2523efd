import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { must, PROJECT } from '../integration/harness/programs.mjs';
import { BUILT_INS } from '../src/index.js';

const read = (file) => readFileSync(join(PROJECT, file), 'utf8');
const inDocs = readdirSync(`${PROJECT}/docs`, { recursive: true }).filter((name) => name.endsWith('.md'));
const PAGES = ['README.md', 'SECURITY.md', ...inDocs.map((name) => `docs/${name}`)];

test('the reference is what "npm run docs" generates from the catalogue', async () => {
  expect(read('docs/entitlements.md').trim()).toBe(await must([process.execPath, `${PROJECT}/scripts/reference.mjs`]));
});

test('every link between pages leads somewhere', () => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, target]) => join(dirname(page), target)),
  );
  expect(links.length).toBeGreaterThan(10);
  expect(links.filter((link) => !existsSync(join(PROJECT, link)))).toEqual([]);
});

test('the lock file names no registry', () => {
  expect(read('package-lock.json')).not.toContain('"resolved"');
});

test('no table is padded to its widest row', () => {
  expect(PAGES.filter((page) => /^\|.*(?: {2}\||-{4})/m.test(read(page)))).toEqual([]);
});

test('every built-in entitlement says in full sentences what it is for, what breaks and what to use then', () => {
  const sentences = expect.stringMatching(/^[A-Z].*\.$/);
  for (const { name, traits } of BUILT_INS) {
    expect(traits.guide, name).toEqual({ purpose: sentences, breaks: sentences, instead: sentences });
  }
});
