// What an image's own files say of its users.
import type { ImageListing } from '../evidence/trial.js';

export const rowsOf = (image: ImageListing | undefined, path: string) =>
  (image?.texts.get(path) ?? '').split('\n').map((line) => line.split(':'));

/** The program by which a rule lets a user other than root become root, if there is such a rule. */
export function sudoIn(image: ImageListing | undefined): string | undefined {
  const groups = rowsOf(image, '/etc/group');
  const hasMembers = (name: string) =>
    groups.some(
      ([own, , gid, members]) =>
        own === name && (members || rowsOf(image, '/etc/passwd').some((user) => user[3] === gid && user[2] !== '0')),
    );
  const rules = [...(image?.texts ?? [])].flatMap(([path, text]) =>
    /sudoers|doas/.test(path) ? text.split('\n') : [],
  );
  const isGiven = rules.some((line) => {
    const [, who] =
      /^\s*permit\s+(?:(?:nopass|persist|keepenv)\s+)*(\S+)/.exec(line) ??
      /^\s*(?!Defaults|\w+_Alias)([%\w.-]+)\s+\S+\s*=/.exec(line) ??
      [];
    return who && who !== 'root' && (!/^[%:]/.test(who) || hasMembers(who.slice(1)));
  });
  return isGiven ? image?.setuid.find((path) => /\/(?:sudo|doas)$/.test(path)) : undefined;
}
