import { appendLine } from '../../system/files.js';
import { statusAt } from '../../system/lookup.js';
import type { Denied, Report } from '../sidecar/config.js';
import { DENIED_FILE, isWatched, spoolFile, watchFolder } from '../sidecar/watch-files.js';
import { audit } from './audit.js';
import { reportNote } from './report.js';

/** A watcher that has died takes nothing away. */
const MOST_SPOOLED = 2 ** 16;

function attempt(write: () => void): void {
  try {
    write();
  } catch {
    // The refusal holds whether or not it can be logged.
  }
}

/** Leaves a refusal for "entitle why" and for the watcher, which sees a refused name or address by itself. */
export function tellWatchers(id: string, denied: Denied): void {
  const line = `${JSON.stringify(denied)}\n`;
  if (isWatched(id)) attempt(() => appendLine(`${watchFolder(id)}/${DENIED_FILE}`, line));
  if (denied.kind !== 'name' && denied.kind !== 'address' && (statusAt(spoolFile(id))?.size ?? 0) < MOST_SPOOLED)
    attempt(() => appendLine(spoolFile(id), line));
}

/** Logs what was refused to a running container, where the call that started it would have logged. */
export const logRefusal: Report = ({ id, folder, pod, log, auditLog }, denied) => {
  const facts = { command: denied.kind === 'api' ? 'api' : 'network', container: id, bundle: folder, pod };
  if (auditLog) attempt(() => audit(auditLog, facts, denied.reason));
  tellWatchers(id, denied);
  if (log.path || !auditLog) reportNote(log, 'warning', denied.reason);
};
