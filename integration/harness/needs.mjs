import { describe, test } from 'vitest';
import { isRoot, which } from './programs.mjs';

/** What every test in a real container needs. */
export const CONTAINERS = ['root', 'runc', 'busybox', 'gcc'];

/** A `describe` for tests that need programs or root. Where those are missing it says so loudly, and fails in CI. */
export function needing(...needs) {
  const missing = needs.flat().filter((need) => (need === 'root' ? !isRoot : !which(need)));
  if (!missing.length) return describe;
  return (title) => {
    const message = `NOT RUN: "${title}" needs ${missing.join(', ')}. Run "sudo npm test" on Debian or Ubuntu`;
    process.stderr.write(`\n${message}\n`);
    test(title, ({ skip }) => {
      if (process.env.CI) throw new Error(message);
      skip(message);
    });
  };
}
