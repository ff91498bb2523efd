import type { Orders } from '../sidecar/start.js';
import { audit } from './audit.js';
import { reportNote } from './report.js';

/** Logs what a container's sidecar refused, where the call that started it would have logged. */
export function logRefusal({ id, folder, log, auditLog }: Orders, reason: string): void {
  if (auditLog) audit(auditLog, { command: 'api', container: id, bundle: folder }, reason).catch(() => {});
  if (log.path || !auditLog) reportNote(log, 'warning', reason);
}
