import type { ProcessHost } from '../../../core/edits/host.js';
import { stringifyJson } from '../../../core/oci/json-write.js';
import { parseProcess } from '../../../core/oci/read-process.js';
import { within } from '../../../core/oci/refusal.js';
import { confineProcess } from '../../../core/plan/exec.js';
import { readRegular, replaceFile, textOf } from '../../../system/files.js';
import { isCrun } from '../../../system/runtime.js';
import type { Entitled } from '../container.js';
import { outdatedLauncher } from '../verdict.js';
import { processByFlags } from './exec-flags.js';
import type { Invocation } from './invocation.js';

/** A launcher from the first release gives the runtime the caller's own arguments, whatever we say. */
export function confineInPlace(call: Invocation, container: Entitled, host: ProcessHost): void {
  const file = call.flags.last('process');
  if (!file) {
    processByFlags(call, container, host);
    if (isCrun(container.state)) throw outdatedLauncher("crun's exec by flags");
    return;
  }
  const content = readRegular(file);
  const given = within(file, () => parseProcess(textOf(content)));
  const { process, changes } = confineProcess(given, container, host);
  call.facts.changes = changes;
  const text = stringifyJson(process);
  if (text !== textOf(content).trim()) replaceFile(file, text, content.stats, false);
}
