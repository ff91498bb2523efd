// A command in a unit file, as systemd turns it into words.
import { homedir, hostname, userInfo } from 'node:os';
import { Refusal } from '../../core/oci/refusal.js';

const ESCAPES: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', s: ' ' };

const unescaped = (text: string) =>
  text.replace(/(?:\\x[0-9a-f]{2})+|\\u([0-9a-f]{4})|\\(.)/gis, (all, code, letter) =>
    letter
      ? (ESCAPES[letter] ?? letter)
      : code
        ? String.fromCharCode(Number.parseInt(code, 16))
        : Buffer.from(all.replaceAll('\\x', ''), 'hex').toString(),
  );

export const splitWords = (line: string) =>
  (line.match(/(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\\.|[^\s"'\\])+/gs) ?? []).map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|(?:\\.|[^"'\\])+/gs, (all, double, single) =>
      unescaped(double ?? single ?? all),
    ),
  );

/** `unit` is the service's name, without its ending. */
export function withSpecifiers(text: string, unit: string): string {
  const { uid, gid, username } = userInfo();
  const [prefix, instance = ''] = unit.split('@');
  const place = (roots: string, variable: string, own: string) => (uid ? process.env[variable] || own : roots);
  const values: Record<string, string | number | undefined> = {
    ...{ '%': '%', n: `${unit}.service`, N: unit, p: prefix, i: instance, T: '/tmp', V: '/var/tmp' },
    ...{ h: homedir(), u: username, U: uid, G: gid, H: hostname(), l: hostname().split('.')[0] },
    t: place('/run', 'XDG_RUNTIME_DIR', `/run/user/${uid}`),
    E: place('/etc', 'XDG_CONFIG_HOME', `${homedir()}/.config`),
    S: place('/var/lib', 'XDG_STATE_HOME', `${homedir()}/.local/state`),
    C: place('/var/cache', 'XDG_CACHE_HOME', `${homedir()}/.cache`),
  };
  return text.replace(/%([%a-zA-Z])/g, (all, letter) => {
    if (values[letter] === undefined)
      throw new Refusal(`we do not know the specifier ${all}. Write its value, or %% for a percent sign`);
    return String(values[letter]);
  });
}

export const withVariables = (word: string, variables: ReadonlyMap<string, string>): string[] =>
  /^\$[A-Za-z_]\w*$/.test(word)
    ? splitWords(variables.get(word.slice(1)) ?? '')
    : [word.replace(/\$\$|\$\{(\w+)\}/g, (_, name) => (name ? (variables.get(name) ?? '') : '$'))];

export const variablesInFile = (text: string) =>
  [...text.matchAll(/^[ \t]*(\w+)[ \t]*=[ \t]*(.*?)[ \t\r]*$/gm)].map(
    ([, name = '', value = '']) => [name, /^["']/.test(value) ? splitWords(value).join(' ') : value] as const,
  );

/** One word of a key's value, which systemd gives to Podman as it is. */
export function quotedWord(word: string): string {
  const plain = word.replace(/[%$]/g, '$&$&');
  return /^[\w@%$+=:,./*-]+$/.test(plain) ? plain : JSON.stringify(plain);
}
