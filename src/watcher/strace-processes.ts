// Who each traced process is, followed through the calls that change that.
import { cleanPath, lastPartOf } from '../core/oci/paths.js';
import { exists, startingAt } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { kernelText } from '../system/proc.js';
import { bytesIn, type TracedCall, textOfHex } from './strace.js';

export interface Identity {
  uid: number;
  gid: number;
  folder: string;
  /** The name that it was run by, where the trace saw that. */
  name?: string;
}

export const IDENTITY_CALLS = /^(?:clone3?|v?fork|execve(?:at)?|f?chdir|set(?:re|res)?[ug]id(?:32)?)$/;

/** A call's arguments as numbers, where they are that. */
export function numbersOf({ name, args }: TracedCall): bigint[] {
  const written = args.replace(/\/\*.*?\*\//g, '').split(/, (?![^[{]*[\]}])/);
  const texts = written.map((arg) => /^(?:\{?\w+=)?(-?(?:0x[\da-f]+|\d+))\b/.exec(arg.trim())?.[1]);
  // strace shows the flags of clone second, and the kernel gets them first.
  return texts.map((text) => (text?.startsWith('-') ? -1n : BigInt(text ?? 0))).slice(name === 'clone' ? 1 : 0);
}

/** The paths in a call's arguments, each from its own folder. */
export function pathsOf({ args }: TracedCall, folder: string): string[] {
  const found = [...args.matchAll(/(?:<((?:\\x\w\w)+)>, )?(?:sun_path=)?"((?:\\x\w\w)+)"/g)];
  const paths = found.map(([, base, hex = '']) =>
    cleanPath(startingAt(base ? textOfHex(base) : folder, textOfHex(hex))),
  );
  const opened = /<(\\x2f(?:\\x\w\w)*)>/.exec(args)?.[1];
  return paths.length || !opened ? paths : [textOfHex(opened)];
}

/** Each of `calls` with the identity of its process. A child's calls may be written before the call that made it. */
export function withIdentities(
  calls: readonly TracedCall[],
  first: (pid: number) => Identity,
): [TracedCall, Identity][] {
  const childOf = ({ name, result, errno }: TracedCall) =>
    !errno && /^(?:clone|v?fork)/.test(name)
      ? Number(/(\d+)\S* in strace's/.exec(result)?.[1] ?? Number.parseInt(result, 10))
      : undefined;
  const parents = new Map(calls.map((call) => [childOf(call), call.pid]));
  const known = new Map<number, Identity>();
  const identityOf = (pid: number, depth = 0): Identity => {
    const parent = depth < 100 ? parents.get(pid) : undefined;
    return known.get(pid) ?? (parent === undefined ? first(pid) : identityOf(parent, depth + 1));
  };
  return calls.map((call) => {
    const own = identityOf(call.pid);
    const child = childOf(call);
    if (child && !known.has(child)) known.set(child, own);
    known.set(call.pid, call.errno ? own : after(call, own));
    return [call, own];
  });
}

function after(call: TracedCall, own: Identity): Identity {
  const [, both, kind] = /^set(re|res)?([ug]id)/.exec(call.name) ?? [];
  const effective = Number(numbersOf(call)[both ? 1 : 0]);
  if (kind) return effective < 0 ? own : { ...own, [kind]: effective };
  const [path = own.folder] = pathsOf(call, own.folder);
  if (call.name.endsWith('chdir')) return { ...own, folder: path };
  const [, first] = bytesIn(call.args);
  // A program such as busybox runs itself under another name.
  const name = lastPartOf(path.startsWith('/proc/') ? String(first ?? '') : path);
  return call.name.startsWith('execve') ? { ...own, name } : own;
}

export function identityNow(pid: number): Identity {
  const status = kernelText(`/proc/${pid}/status`);
  const idOf = (kind: string) => {
    const id = Number(new RegExp(`^${kind}:\\s+\\d+\\s+(\\d+)`, 'im').exec(status)?.[1]);
    const ranges = [...kernelText(`/proc/${pid}/${kind}_map`).matchAll(/(\d+) +(\d+) +(\d+)/g)].map((range) =>
      range.slice(1).map(Number),
    );
    const [inside = 0, outside = 0] = ranges.find(([, start = 0, size = 0]) => id >= start && id < start + size) ?? [];
    return id - outside + inside;
  };
  const target = (name: string) => (exists(`/proc/${pid}/${name}`) ? machine.readlink(`/proc/${pid}/${name}`) : '/');
  return { uid: idOf('uid'), gid: idOf('gid'), folder: target('cwd') };
}

export const programOf = ({ program }: TracedCall, { name }: Identity) => name ?? program;
