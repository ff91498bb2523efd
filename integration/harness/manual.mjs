// The commands of a page of the manual, with the output that it shows.

/** A line of "…" stands for any lines, and one within a line for any text. All others must be there in order. */
export function patternOf(shown) {
  const lines = shown.map((line) =>
    line.trim() === '…' ? '(?:.*\\n)*' : `${line.replace(/[^\w …]/g, '\\$&').replaceAll('…', '.*')}\\n`,
  );
  return new RegExp(`(?:^|\\n)${lines.join('')}$`);
}

export const stepsIn = (text) =>
  [...text.matchAll(/```console\n(.*?)```/gs)]
    .flatMap(([, block]) => block.split(/^\$ /m).slice(1))
    .map((step) => step.trimEnd().split('\n'))
    .map(([command, ...shown]) => ({ command, shown }));
