import { stringifyJson } from '../../../core/oci/json-write.js';
import { parseProcess } from '../../../core/oci/read-process.js';
import { Refusal, within } from '../../../core/oci/refusal.js';
import { confineProcess, needsSpec } from '../../../core/plan/exec.js';
import { isUndoneBy } from '../../../core/plan/undone-by.js';
import { readInputFile } from '../../../system/input-file.js';
import { processFacts } from '../../../system/process-facts.js';
import { launcherAddsFlags } from '../verdict.js';
import { entitledContainer, type Handler, substitute } from './invocation.js';

export const exec: Handler = async (call) => {
  const recorded = await entitledContainer(call, needsSpec);
  if (!recorded) return;
  // Every health check comes this way, and checking the whole spec would be a third of its cost.
  const container = needsSpec(recorded.record) ? (await import('../container.js')).withSpec(recorded) : recorded;
  const { flags, facts } = call;
  const { record } = container;
  const confined = record.edits.find((edit) => isUndoneBy(edit, 'cgroup'))?.from;
  if (confined && flags.get('cgroup')?.some((path) => path.includes('..'))) {
    throw new Refusal(`--cgroup would leave the cgroup that holds the container to ${confined}. Name one below it`);
  }
  if (!record.edits.length && !record.apparmor) return;
  const host = processFacts();
  if (!launcherAddsFlags()) return (await import('./exec-in-place.js')).confineInPlace(call, container, host);

  const file = flags.last('process');
  // With no program, the runtime has nothing to start and says so.
  if (!file && !call.program.length) return;
  const text = file && readInputFile(file);
  const given = file
    ? within(file, () => parseProcess(text ?? ''))
    : (await import('./exec-flags.js')).processByFlags(call, container, host);
  if (record.entitlements.some(({ name }) => name.startsWith('security.fs-exec=')))
    (await import('./exec-program.js')).refuseUnlisted(call.id, container.state.pid, given);
  const { process, changes } = confineProcess(given, container, host);
  facts.changes = changes;
  substitute(call, 'process', stringifyJson(process));
};
