import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder that goes when the test ends, with `files` in it by their relative paths. */
export function scratch(files = {}) {
  const folder = mkdtempSync(`${tmpdir()}/er-test-`);
  chmodSync(folder, 0o755);
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
    writeFileSync(`${folder}/${name}`, content, { mode: String(content).startsWith('#!') ? 0o755 : 0o644 });
  }
  return folder;
}
