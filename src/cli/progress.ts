// How far the trials have come, on stderr.
import { printable } from '../core/oci/refusal.js';
import type { Progress } from '../trial/suggest.js';
import { print, styled } from './output.js';

/** One line that a terminal rewrites and a log only adds dots to, or with `isVerbose` a line for each trial. */
export function showProgress(isVerbose = false): { of(name?: string): Progress; end(): void } {
  const { stderr } = process;
  let count = 0;
  /** `name` tells one of several containers from the others. */
  const of = (name?: string): Progress => ({
    trying({ label }) {
      count++;
      if (isVerbose) return;
      const line = `Trial ${count}: ${printable(name ? `${name}: ${label}` : label)}`.slice(
        0,
        (stderr.columns || 80) - 1,
      );
      stderr.write(stderr.isTTY ? `\r\x1b[K${line}` : count === 1 ? 'Trials: .' : '.');
    },
    tried({ label }, { failure }) {
      if (isVerbose)
        print(
          [
            [
              '  ',
              failure ? styled('yellow', 'fails ') : styled('green', 'passes'),
              `  ${name ? `${name}: ` : ''}${label}${failure ? `: ${failure}` : ''}`,
            ],
          ],
          stderr,
        );
    },
  });
  return {
    of,
    end() {
      if (count && !isVerbose) stderr.write(stderr.isTTY ? '\r\x1b[K' : '\n');
    },
  };
}
