// A container's state from the runtime's own files, which spares a health check a second start of the runtime.
// Whatever is not exactly as expected gives nothing, and the runtime is then asked.
import { isObject, isTextList, type JsonObject } from '../core/oci/json-value.js';
import { lastPartOf } from '../core/oci/paths.js';
import { orNothing } from '../core/oci/refusal.js';
import { readRegular, textOf } from './files.js';
import { isRootless } from './proc.js';
import type { State } from './runtime.js';

const LABELS = ',"labels":[';

const textAt = (path: string) => orNothing(() => textOf(readRegular(path, { follow: false }))) ?? '';
const parsed = (text: string): unknown => orNothing(() => JSON.parse(text));

function jsonAt(path: string): JsonObject | undefined {
  const value = parsed(textAt(path));
  return isObject(value) ? value : undefined;
}

/**
 * runc keeps the bundle and the annotations in one list, as "key=value". The rest of its file is a long copy of the spec, which
 * is not parsed. No user's text can pass for the list's start, as JSON escapes a quote, and a list that is cut short is not JSON.
 */
function ofRunc(folder: string, id: string): State | undefined {
  const text = textAt(`${folder}/state.json`);
  const [, own, pid] = /^\{"id":"([^"]+)","init_process_pid":(\d+),/.exec(text.slice(0, 2048)) ?? [];
  const start = text.indexOf(LABELS);
  if (own !== id || start < 0 || text.includes(LABELS, start + 1)) return undefined;
  // The bundle comes last.
  const end = text.indexOf('"]', text.indexOf('"bundle=', start)) + 2;
  const labels = parsed(text.slice(start + LABELS.length - 1, end));
  if (!Array.isArray(labels) || !isTextList(labels)) return undefined;
  const pairs = labels.map((label) => [label.slice(0, label.indexOf('=')), label.slice(label.indexOf('=') + 1)]);
  const { bundle, ...annotations } = Object.fromEntries(pairs);
  const isUnambiguous = new Set(pairs.map(([key]) => key)).size === pairs.length;
  return bundle && isUnambiguous ? { pid: Number(pid), status: 'unknown', bundle, annotations } : undefined;
}

/** crun keeps a copy of the spec that it created the container from. */
function ofCrun(folder: string): State | undefined {
  const { pid, bundle, 'systemd-scope': scope } = jsonAt(`${folder}/status`) ?? {};
  const spec = jsonAt(`${folder}/config.json`);
  const annotations = spec && (spec.annotations ?? {});
  if (typeof pid !== 'number' || typeof bundle !== 'string' || !isObject(annotations)) return undefined;
  return { pid, status: 'unknown', bundle, annotations, 'systemd-scope': scope } as State;
}

/** `root` is the caller's --root. */
export function storedState(id: string, runtime: string, root: string | undefined): State | undefined {
  const name = lastPartOf(runtime);
  // Where a rootless runtime keeps its state by default depends on its version and its environment.
  if (!/^\w[\w.+-]*$/.test(id) || root === '' || (root === undefined && (name !== 'runc' || isRootless())))
    return undefined;
  // runc tidies the path as text, and the kernel would follow a link before "..".
  if (root?.includes('..')) return undefined;
  const folder = `${root ?? '/run/runc'}/${id}`;
  return name === 'runc' ? ofRunc(folder, id) : name === 'crun' ? ofCrun(folder) : undefined;
}
