// How far the trials have come, on stderr.
import { printable } from '../core/oci/refusal.js';
import type { Progress } from '../trial/suggest.js';
import { print, styled } from './output.js';

/** One line that a terminal rewrites and a log only adds dots to, or with `isVerbose` a line for each trial. */
export function showProgress(isVerbose = false): Progress & { end(): void } {
  const { stderr } = process;
  let count = 0;
  return {
    trying({ label }) {
      count++;
      if (isVerbose) return;
      const line = `Trial ${count}: ${printable(label)}`.slice(0, (stderr.columns || 80) - 1);
      stderr.write(stderr.isTTY ? `\r\x1b[K${line}` : count === 1 ? 'Trials: .' : '.');
    },
    tried({ label }, { failure }) {
      if (isVerbose)
        print(
          [
            [
              '  ',
              failure ? styled('yellow', 'fails ') : styled('green', 'passes'),
              `  ${label}${failure ? `: ${failure}` : ''}`,
            ],
          ],
          stderr,
        );
    },
    end() {
      if (count && !isVerbose) stderr.write(stderr.isTTY ? '\r\x1b[K' : '\n');
    },
  };
}
