/** The words of a list in the source. Every start builds many, and QuickJS is slow to split at a regular expression. */
export const wordsOf = (list: string) => list.replaceAll('\n', ' ').split(' ').filter(Boolean);
