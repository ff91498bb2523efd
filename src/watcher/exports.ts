// This host's histories as an export, and exports from files.
import { hostname } from 'node:os';
import { within } from '../core/oci/refusal.js';
import { type Export, exportOf } from '../evidence/export.js';
import type { History } from '../evidence/history.js';
import { readExport } from '../evidence/read.js';
import { type ExportedHost, narrowedTo, type Records } from '../evidence/records.js';
import { readInputFile } from '../system/input-file.js';

function thisHost({ histories, damaged, record, watcher }: Records): ExportedHost {
  // In a pod, the host name is the pod's.
  const name = process.env.KUBERNETES_NODE || hostname();
  const state = typeof watcher === 'object' ? { unsaved: watcher.unsaved } : watcher;
  return { id: record.id ?? name, name, exported: Date.now(), histories, damaged, record, watcher: state };
}

/** Each host keeps its own part, so that the export can be merged again. */
export function exportFor(histories: readonly History[], records: Records): Export {
  const { hosts = [thisHost(records)], unanswered = [] } = records.gathered ?? {};
  return exportOf(narrowedTo(histories, hosts), unanswered);
}

export function exportAt(path: string): Export {
  const text = readInputFile(path);
  return within(path, () => readExport(text));
}
