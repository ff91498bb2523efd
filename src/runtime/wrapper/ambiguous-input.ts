// A call or a spec that we cannot read for certain is the runtime's business, as long as no way of reading it
// involves an entitlement. So every word is tried as a bundle, as a spec's file and as a container's id.
import { splitName } from '../../core/entitlements/name.js';
import { stringsIn } from '../../core/oci/json-strings.js';
import { mayHoldEntitlements } from '../../core/policy/near-misses.js';
import type { Policy } from '../../core/policy/policy.js';
import { readRegular, textOf } from '../../system/files.js';
import { startingAt, statusAt } from '../../system/lookup.js';
import { type Runtime, stateOf } from '../../system/runtime.js';
import { isCommand, isFlag } from './argv.js';
import { mayHaveNote } from './checkpoint-note.js';
import { entitlementsOf } from './container.js';
import { HARMLESS_COMMANDS } from './flags.js';
import { loadPolicy } from './policy-file.js';

const STARTS = ['create', 'run', 'restore'];

/** Whether a file that a runtime might take for the spec could be held to any entitlement. */
export function specMayHoldEntitlements(path: string, policy: Policy): boolean {
  const strings = stringsIn(textOf(readRegular(path)));
  return !strings || mayHoldEntitlements(strings, policy);
}

/** A word, the value after its "=", and for crun's "-dbX" each of its endings. */
function valuesIn(word: string): string[] {
  if (!isFlag(word)) return [word];
  const endings = word.startsWith('--') ? [] : Array.from(word, (_, start) => word.slice(start));
  return [word, word.slice(word.indexOf('=') + 1), ...endings];
}

async function anyBundleMayHold(argv: readonly string[], values: readonly string[]): Promise<boolean> {
  const folders = ['.', ...values].filter((value) => statusAt(value)?.kind === 'folder');
  // crun's --config and -f name another file than config.json.
  const names = ['config.json', ...(argv.some((word) => /^--conf|^-[^-]*f/.test(word)) ? values : [])];
  const files = folders.flatMap((folder) => names.map((name) => startingAt(folder, name)));
  const present = [...new Set(files)].filter((file) => (statusAt(file)?.kind ?? 'folder') !== 'folder');
  const policy = await loadPolicy();
  return present.some((file) => specMayHoldEntitlements(file, policy));
}

async function anyContainerIsEntitled(words: readonly string[], runtime: Runtime): Promise<boolean> {
  for (const id of new Set(words.filter((word) => /^[\w+.-]+$/.test(word) && !/^\.\.?$/.test(word)))) {
    if (entitlementsOf(await stateOf(id, runtime))) return true;
  }
  return false;
}

/** Every `--root` in the command line, in case a flag that we do not know has hidden one from us. */
function rootsIn(argv: readonly string[]): string[] {
  return argv.flatMap((word, index) => {
    const [flag, value = argv[index + 1]] = splitName(word);
    return /^--?root$/.test(flag) && value !== undefined ? [value] : [];
  });
}

export async function callMayHoldEntitlements(argv: readonly string[], runtime: Runtime): Promise<boolean> {
  const words = argv.map((word) => word.trim());
  const judged = words.filter((word) => isCommand(word) || word === 'mounts');
  // Nothing may stand in the way of state, kill and delete.
  if (!judged.length && words.some((word) => HARMLESS_COMMANDS.includes(word))) return false;
  // Node has replaced bytes that are not UTF-8, and crun takes a flag by the start of its name.
  if (words.some((word) => word.includes('\ufffd') || /^--roo?(?:=|$)/.test(word))) return true;

  const values = [...new Set(argv.flatMap(valuesIn))].filter(Boolean);
  const starts = judged.filter((word) => STARTS.includes(word));
  if (judged.some((word) => word === 'checkpoint' || word === 'restore') && mayHaveNote(values)) return true;
  if (starts.length && (await anyBundleMayHold(argv, values))) return true;
  if (starts.length && starts.length === judged.length) return false;

  const ids = words.slice(1).filter((word) => !isFlag(word) || words.includes('--'));
  const hidden = rootsIn(argv).filter((root) => !runtime.flags.includes(root));
  for (const flags of [runtime.flags, ...hidden.map((root) => ['--root', root])]) {
    if (await anyContainerIsEntitled(ids, { ...runtime, flags })) return true;
  }
  return false;
}
