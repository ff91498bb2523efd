// Running other programs.

/** Options for execa. The child is detached, so that Ctrl-C reaches us and we can still clean up. */
export const DETACHED = { stdin: 'ignore', all: true, reject: false, detached: true } as const;

/** The end of a program's output, to follow a message. It usually says what went wrong. */
export function errorExcerpt(output: string): string {
  return output.trim() && `: ${output.trim().split(/\r?\n/).slice(-2).join(' / ').slice(-300)}`;
}
