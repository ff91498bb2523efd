import { describe, test } from 'vitest';
import { isRoot, which } from './programs.mjs';
import { FROM_CONDA, isBuilt, ROOTS } from './roots.mjs';

/** What every test in a real container needs. */
export const CONTAINERS = ['root', 'runc', 'busybox', 'gcc', ...(process.env.TEST_RUNTIME ? ['debian-13'] : [])];

function isPresent(need) {
  if (need === 'root') return isRoot;
  return ROOTS.includes(need) ? isBuilt(need) : which(need);
}

/** A `describe` for tests that need programs, a Debian root or the root user. Where those are missing it says so loudly, and fails in CI. */
export function needing(...needs) {
  const missing = needs.flat().filter((need) => !isPresent(need));
  if (!missing.length) return describe;
  return (title) => {
    const message = `NOT RUN: "${title}" needs ${missing.join(', ')}. Run "sudo npm test" on Debian or Ubuntu${missing.some((need) => FROM_CONDA.includes(need)) ? ', with micromamba on PATH' : ''}`;
    process.stderr.write(`\n${message}\n`);
    test(title, ({ skip }) => {
      if (process.env.CI) throw new Error(message);
      skip(message);
    });
  };
}
