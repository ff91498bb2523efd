// Running other programs.

/** Options for execa. The child is detached, so that Ctrl-C reaches us and we can still clean up. */
export const DETACHED = { stdin: 'ignore', all: true, reject: false, detached: true } as const;

/** What the line that explains a failure tends to say, from the surest sign to the weakest. */
const SIGNS_OF_ERROR = [
  /permission denied|not permitted|read-only file ?system|no new privileges|\bE(?:ACCES|PERM|ROFS)\b/i,
  /\b(?:fatal|emerg|panic)\b/i,
  /\b(?:error|exception|failed|failure|cannot|can't|could not|unable|invalid|no such|not found)\b/i,
];

/** The line of a program's output that says what went wrong, or else its last. */
export function errorLine(output: string): string {
  const lines = output
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
  const found = SIGNS_OF_ERROR.map((sign) => lines.findLast((line) => sign.test(line))).find(Boolean);
  return (found ?? lines.at(-1) ?? '').slice(-600);
}

/** That line, to follow a message. */
export const errorExcerpt = (output: string) => output.trim() && `: ${errorLine(output).slice(-300)}`;

export interface Ended {
  exitCode?: number;
  output: string;
}
