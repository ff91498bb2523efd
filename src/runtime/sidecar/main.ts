// The sidecar's program. With arguments it is one of a container's hooks.
import { readAll } from '../../system/files.js';
import { machine } from '../../system/machine.js';
import type { FilteredContainer, Report } from './config.js';

const handOver = async (held: FilteredContainer, bundle: string) =>
  (await import('./hand-over.js')).handOver(held, bundle);

export async function runSidecarProgram([action, text = '{}']: readonly string[], report: Report): Promise<void> {
  if (!action) return (await import('./run.js')).runSidecar(report);
  if (action !== 'pause')
    process.exit(await (await import('./egress/hooks.js')).runHook(action, text, report, handOver));
  await (await import('./pause.js')).pause(JSON.parse(machine.decode(readAll(0, 'stdin'))));
  process.exit(0);
}
