import type { Report } from '../sidecar/orders.js';
import { DENIED_FILE, isWatched, watchFolder } from '../sidecar/watch.js';
import { appendLine } from '../system/files.js';
import { audit } from './audit.js';
import { reportNote } from './report.js';

/** Logs what was refused to a running container, where the call that started it would have logged. */
export const logRefusal: Report = ({ id, folder, log, auditLog }, denied) => {
  const attempt = (write: () => void) => {
    try {
      write();
    } catch {
      // The refusal holds whether or not it can be logged.
    }
  };
  const facts = { command: denied.kind === 'api' ? 'api' : 'network', container: id, bundle: folder };
  if (auditLog) attempt(() => audit(auditLog, facts, denied.reason));
  if (isWatched(id)) attempt(() => appendLine(`${watchFolder(id)}/${DENIED_FILE}`, `${JSON.stringify(denied)}\n`));
  if (log.path || !auditLog) reportNote(log, 'warning', denied.reason);
};
