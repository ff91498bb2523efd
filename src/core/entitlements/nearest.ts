/** The Levenshtein distance from `a` to each start of `b`, the whole of it last. */
export function distances(a: string, b: string): number[] {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row;
}

const distance = (a: string, b: string) => distances(a, b).at(-1) ?? 0;

/** The known word that a misspelt one most likely means, if any is near. One that ends in it, as in `none`, comes first. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  const wanted = word.slice(0, 100).toLowerCase();
  const score = (candidate: string) =>
    candidate.endsWith(`.${wanted}`) ? 0 : distance(wanted, candidate.toLowerCase());
  const scores = known.map(score);
  const best = Math.min(...scores);
  return best <= Math.max(2, wanted.length / 4) && best < wanted.length ? known[scores.indexOf(best)] : undefined;
}

export function didYouMean(word: string, known: readonly string[]): string {
  const hint = nearest(word, known);
  return hint ? `Did you mean ${hint}? ` : '';
}
