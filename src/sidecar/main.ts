// The sidecar's program. With arguments it is one of a container's hooks.
import { messageOf, printable } from '../oci/refusal.js';
import { readAll, writeAll } from '../system/files.js';
import { machine } from '../system/machine.js';
import { load, remove } from './egress/hooks.js';
import type { Report } from './orders.js';
import { pause } from './pause.js';

export async function runSidecarProgram([action, text = '{}']: readonly string[], report: Report): Promise<void> {
  if (!action) return (await import('./life.js')).runSidecar(report);
  try {
    const state = JSON.parse(machine.decode(readAll(0, 'stdin')));
    if (action === 'pause') await pause(state);
    else if (action === 'load') await load(state, JSON.parse(text));
    else await remove(state, JSON.parse(text), report);
  } catch (error) {
    writeAll(2, `entitled-runc: network.allow: ${printable(messageOf(error))}\n`);
    process.exit(1);
  }
  process.exit(0);
}
