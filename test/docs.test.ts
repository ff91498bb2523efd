import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { must, PROJECT } from '../integration/harness/programs.mjs';

const read = (file) => readFileSync(join(PROJECT, file), 'utf8');

test('the reference is what "npm run docs" generates from the catalogue', async () => {
  expect(read('docs/entitlements.md').trim()).toBe(await must([process.execPath, `${PROJECT}/scripts/reference.mjs`]));
});

test('every link between pages leads somewhere', () => {
  const pages = [
    'README.md',
    'SECURITY.md',
    ...readdirSync(`${PROJECT}/docs`, { recursive: true }).map((name) => `docs/${name}`),
  ];
  const links = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      [...read(page).matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, target]) => join(dirname(page), target)),
    );
  expect(links.length).toBeGreaterThan(10);
  expect(links.filter((link) => !existsSync(join(PROJECT, link)))).toEqual([]);
});

test('the lock file names no registry', () => {
  expect(read('package-lock.json')).not.toContain('"resolved"');
});
