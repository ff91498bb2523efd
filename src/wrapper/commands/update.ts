import { parseSize } from '../../edits/resources/quantities.js';
import { parseResources } from '../../oci/read.js';
import { quote, Refusal, within } from '../../oci/refusal.js';
import type { Resources } from '../../oci/spec.js';
import { cgroupCeilings, checkUpdate } from '../../plan/update.js';
import { liveLimits } from '../../system/cgroups.js';
import { cannot, readAll, readRegular, temporaryFor, textOf, withOpen, writeAll } from '../../system/files.js';
import { absolute } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import { lazy } from '../../system/proc.js';
import type { Flags } from '../argv.js';
import { entitledContainer, type Handler } from './invocation.js';

/** Plain decimal only: Go reads some flags as octal or hexadecimal too. */
const parseCount = (text: string) => (/^-?(?:0|[1-9]\d*)$/.test(text) ? BigInt(text) : undefined);

function resourcesOf(flags: Flags): Resources {
  const amount = (name: string, parse = parseCount) => {
    const text = flags.last(name);
    const value = text ? (parseCount(text) ?? parse(text)) : undefined;
    if (!text || value !== undefined) return value;
    throw new Refusal(`cannot weigh --${name} ${quote(text)} against the container's ceilings. Write a plain number`);
  };
  return {
    memory: { limit: amount('memory', parseSize), swap: amount('memory-swap', parseSize) },
    cpu: { quota: amount('cpu-quota'), period: amount('cpu-period') },
    pids: { limit: amount('pids-limit') },
  };
}

function stash(bytes: Uint8Array): string {
  const path = temporaryFor(absolute(`${machine.env.TMPDIR || '/tmp'}/entitled-runc-update`));
  try {
    withOpen(path, 'create', (fd) => writeAll(fd, bytes));
  } catch (error) {
    throw cannot('write', path, error);
  }
  return path;
}

export const update: Handler = async (call) => {
  const container = await entitledContainer(call);
  if (!container) return;
  const { flags } = call;
  const { record, state } = container;
  if (!cgroupCeilings(record).length) return;

  const live = lazy(() => liveLimits(state.pid));
  checkUpdate(resourcesOf(flags), record, live);
  const file = flags.last('resources');
  if (!file) return;
  const name = file === '-' ? 'stdin' : file;
  const bytes = file === '-' ? readAll(0, name) : readRegular(file).bytes;
  checkUpdate(
    within(name, () => parseResources(textOf({ bytes }))),
    record,
    live,
  );
  if (file === '-') call.stdin = stash(bytes);
};
