import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseSize } from '../../edits/resources/quantities.js';
import { parseResources } from '../../oci/read.js';
import { quote, Refusal, within } from '../../oci/refusal.js';
import type { Resources } from '../../oci/spec.js';
import { cgroupCeilings, checkUpdate } from '../../plan/update.js';
import { liveLimits } from '../../system/cgroups.js';
import { cannot, readAll, readRegular, temporaryFor } from '../../system/files.js';
import { lazy } from '../../system/proc.js';
import type { Flags } from '../argv.js';
import { type Door, entitledContainer } from './invocation.js';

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

function stash(bytes: Buffer): string {
  const path = temporaryFor(resolve(process.env.TMPDIR || '/tmp', 'entitled-runc-update'));
  try {
    writeFileSync(path, bytes, { flag: 'wx', mode: 0o600 });
  } catch (error) {
    throw cannot('write', path, error);
  }
  return path;
}

export const update: Door = async (visit) => {
  const container = await entitledContainer(visit);
  if (!container) return;
  const { flags } = visit;
  const { record, state } = container;
  if (!cgroupCeilings(record).length) return;

  const live = lazy(() => liveLimits(state.pid));
  checkUpdate(resourcesOf(flags), record, live);
  const file = flags.last('resources');
  if (!file) return;
  const name = file === '-' ? 'stdin' : file;
  const bytes = file === '-' ? readAll(0, name) : readRegular(file).bytes;
  checkUpdate(
    within(name, () => parseResources(bytes.toString())),
    record,
    live,
  );
  if (file === '-') visit.stdin = stash(bytes);
};
