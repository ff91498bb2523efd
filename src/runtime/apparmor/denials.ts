// From a line of the kernel's log to the entitlement whose rule it was.
import { isGenerated } from './generate.js';

export interface Denial {
  profile: string;
  /** Missing for a rule of the baseline, and for a profile whose text is gone. */
  entitlement?: string;
  /** False for what complain mode or an audit rule only logged. */
  stopped: boolean;
  program: string;
  verb: 'use' | 'open' | 'mount' | 'trace' | 'signal' | 'run' | 'write' | 'read';
  object: string;
}

type Fields = Record<string, string | undefined>;

/** The kernel writes a value in quotes, or in hexadecimal when it holds a space, a quote or anything not ASCII. */
function fieldsOf(line: string): Fields {
  const pairs = [...line.matchAll(/\b(\w+)=(?:"([^"]*)"|([^\s"']+))/g)].map(([, key = '', quoted, bare = '']) => {
    const isHex = ['name', 'comm', 'profile'].includes(key) && /^(?:[0-9A-F]{2})+$/.test(bare);
    return [key, quoted ?? (isHex ? Buffer.from(bare, 'hex').toString() : bare)];
  });
  return Object.fromEntries(pairs);
}

const GLOB_PARTS: Record<string, string> = { '**': '.*', '*': '[^/]*', '?': '[^/]', '{': '(?:', '}': ')' };

function globPattern(glob: string): RegExp {
  let depth = 0;
  const source = glob.replace(/@\{\w+\}|\*\*|\[[^\]]+\]|[^\w/]/g, (part) => {
    if (part.startsWith('@{')) return '.*';
    if (part.startsWith('[')) return part;
    if (part === '{' || part === '}') depth += part === '{' ? 1 : -1;
    if (part === ',' && depth) return '|';
    return GLOB_PARTS[part] ?? part.replace(/[.+^$()|]/, '\\$&');
  });
  return new RegExp(`^${source}$`, 's');
}

/** What was tried, and a test for the rules that speak of it. */
function attempt(fields: Fields): [verb: Denial['verb'], object: string, covers: (rule: string) => boolean] {
  const { operation = '', capname, family, sock_type: type, name = '', peer = 'another process' } = fields;
  if (capname) return ['use', `the capability ${capname.toUpperCase()}`, (rule) => rule === `capability ${capname}`];
  if (family) {
    const rules = [family, type, `${family} ${type}`].map((words) => `network ${words}`);
    return ['open', `a socket (${family} ${type})`, (rule) => rules.includes(rule)];
  }
  if (operation === 'mount') return ['mount', `on ${name}`, (rule) => rule === 'mount'];
  if (operation === 'ptrace') return ['trace', peer, (rule) => rule.startsWith('ptrace')];
  if (operation === 'signal') return ['signal', peer, () => false];
  // The log tells creating, deleting and appending apart; a rule calls them all writing.
  const mask = (fields.denied_mask ?? fields.requested_mask ?? '').replace(/[cda]/g, 'w');
  const verb = (mask.includes('x') && 'run') || (/[wl]/.test(mask) && 'write') || 'read';
  const covers = (rule: string) => {
    const [, glob, access = ''] = /^"(.*)" (\w+)$/.exec(rule) ?? [];
    return glob !== undefined && [...mask].some((letter) => access.includes(letter)) && globPattern(glob).test(name);
  };
  return [verb, name, covers];
}

/** `textOf` gives the text of a profile that we loaded. Lines about any other profile yield nothing. */
export function readDenial(line: string, textOf: (profile: string) => string | undefined): Denial | undefined {
  const fields = fieldsOf(line);
  const { apparmor = '', profile = '', comm = 'a process' } = fields;
  if (!['DENIED', 'ALLOWED', 'AUDIT'].includes(apparmor)) return undefined;
  const text = textOf(profile);
  if (text === undefined && !isGenerated(profile)) return undefined;
  const stopped = apparmor === 'DENIED';
  const [verb, object, covers] = attempt(fields);
  const rules = [...(text ?? '').matchAll(/^ {2}audit (deny )?(.*),(?: # (\S+))?$/gm)];
  const match = rules.find(([, denies, rule = '']) => Boolean(denies) === stopped && covers(rule));
  // With no rule against it, it is something that the host's file does not list as allowed.
  const file = /^entitled-(.+)-[0-9a-f]{24}$/.exec(profile)?.[1];
  const entitlement = match ? match[3] : file && `apparmor.profile=${file}`;
  return { profile, ...(entitlement && { entitlement }), stopped, program: comm, verb, object };
}
