import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { onTestFinished, TestRunner } from 'vitest';

/** A folder that goes when the test ends, with `files` in it by their relative paths. */
export function scratch(files = {}) {
  // Among concurrent tests vitest cannot tell which one is calling, so their folders go with the whole run's.
  const isAlone = TestRunner.getCurrentTest() && !TestRunner.getCurrentTest().concurrent;
  const folder = mkdtempSync(`${isAlone ? tmpdir() : process.env.TEST_STAND_INS}/er-test-`);
  chmodSync(folder, 0o755);
  if (isAlone) onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
    writeFileSync(`${folder}/${name}`, content, { mode: String(content).startsWith('#!') ? 0o755 : 0o644 });
  }
  return folder;
}
