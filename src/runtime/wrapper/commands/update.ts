import { parseSize } from '../../../core/edits/resources/quantities.js';
import { sameJson } from '../../../core/oci/json-value.js';
import { stringifyJson } from '../../../core/oci/json-write.js';
import { lazy } from '../../../core/oci/lazy.js';
import { parseResources } from '../../../core/oci/read.js';
import { quote, Refusal, within } from '../../../core/oci/refusal.js';
import type { Resources } from '../../../core/oci/spec.js';
import { amendUpdate, governsUpdates, missingHalf } from '../../../core/plan/amend-update.js';
import { refuseOverrides } from '../../../core/plan/overrides.js';
import { cgroupCeilings, checkUpdate } from '../../../core/plan/update.js';
import { liveLimits } from '../../../system/cgroups.js';
import { localHost } from '../../../system/facts.js';
import { readAll, readRegular, textOf } from '../../../system/files.js';
import { readInputFile } from '../../../system/input-file.js';
import { machine } from '../../../system/machine.js';
import { isCrun } from '../../../system/runtime.js';
import type { Flags } from '../argv.js';
import { originalSpecOf, withSpec } from '../container.js';
import { launcherAddsFlags, outdatedLauncher } from '../verdict.js';
import { entitledContainer, type Handler, substitute } from './invocation.js';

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
    cpu: { quota: amount('cpu-quota'), period: amount('cpu-period'), realtimeRuntime: amount('cpu-rt-runtime') },
    pids: { limit: amount('pids-limit') },
  };
}

export const update: Handler = async (call) => {
  const recorded = await entitledContainer(call);
  if (!recorded || !governsUpdates(recorded.record)) return;
  const container = withSpec(recorded);
  const { flags } = call;
  const { record, state } = container;
  const live = lazy(() => liveLimits(state.pid));

  const byFlags = cgroupCeilings(record).length ? resourcesOf(flags) : {};
  checkUpdate(byFlags, record, live);
  const file = flags.last('resources');
  if (!file) {
    const half = missingHalf(byFlags, record, live);
    if (!half) return;
    const addition = { at: call.flagsEnd, flag: `--cpu-${half.key}`, value: String(half.value), isCopy: false };
    if (launcherAddsFlags()) call.amended = { addition };
    else if (isCrun(state)) throw outdatedLauncher('a CPU quota or period alone');
    return;
  }

  const name = file === '-' ? 'stdin' : file;
  const canSubstitute = file === '-' || launcherAddsFlags();
  const read = canSubstitute ? readInputFile : (path: string) => textOf(readRegular(path));
  const text = file === '-' ? machine.decode(readAll(0, name)) : read(file);
  const given = within(name, () => parseResources(text));
  refuseOverrides({ linux: { resources: given } }, record.edits);
  const authored = originalSpecOf(container)?.linux?.resources;
  const amended = amendUpdate(given, container, { authored, live, host: localHost(state.bundle) });
  if (canSubstitute) return substitute(call, 'resources', stringifyJson(amended));
  checkUpdate(given, record, live);
  if (isCrun(state) && !sameJson(amended, given)) throw outdatedLauncher('this update');
};
