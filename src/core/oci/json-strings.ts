/**
 * Every string of the first JSON document in `text`, keys and values alike and in order, whatever its keys repeat and
 * however deep it goes. Nothing where the text could be split into strings in another way, as with a comment.
 */
export function stringsIn(text: string): string[] | undefined {
  const strings: string[] = [];
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '/' || character === "'") return undefined;
    if (character === '{' || character === '[') depth++;
    if ((character === '}' || character === ']') && --depth === 0) return strings;
    if (character !== '"') continue;
    const start = at++;
    while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
    try {
      strings.push(JSON.parse(text.slice(start, at + 1)));
    } catch {
      return undefined;
    }
  }
  return undefined;
}
