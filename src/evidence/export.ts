// Histories as a file that can leave their host, and merging such files. An export is a stored format.
// Merging is the same in any order, and a history that is in two files counts once.
import { addGaps } from './gaps.js';
import { emptyHistory, type History, HistoryWriter } from './history.js';
import { type ExportedHost, NO_RECORD, type Records, workloadKey } from './records.js';

export const EXPORT_FORMAT = 'entitled-runc histories';
export const EXPORT_VERSION = 1;

export interface Export {
  format: typeof EXPORT_FORMAT;
  version: number;
  hosts: ExportedHost[];
  /** Each node of a cluster that was asked and gave nothing, with the reason. */
  unanswered: string[];
}

export const exportOf = (hosts: ExportedHost[], unanswered: string[] = []): Export => ({
  format: EXPORT_FORMAT,
  version: EXPORT_VERSION,
  hosts,
  unanswered,
});

const byText = (a: string, b: string) => Number(a > b) - Number(a < b);

/** Each history in the latest export that has it. An earlier export of a host stays only for the histories that the later lack. */
function withoutRepeats(hosts: readonly ExportedHost[]): ExportedHost[] {
  const latestFirst = hosts.toSorted(
    (a, b) => byText(a.id, b.id) || b.exported - a.exported || byText(JSON.stringify(a), JSON.stringify(b)),
  );
  const seen = new Set<string>();
  const isNew = (key: string) => !seen.has(key) && Boolean(seen.add(key));
  return latestFirst.flatMap((host) => {
    // A history that was forgotten and began again has another first time.
    const histories = host.histories.filter((one) => isNew(JSON.stringify([host.id, workloadKey(one), one.first])));
    return isNew(JSON.stringify([host.id])) || histories.length ? [{ ...host, histories }] : [];
  });
}

/** Histories that have nothing in common, as one of the first's workload. It has the bounds of any history. */
export function merged([head, ...rest]: readonly [History, ...History[]]): History {
  const writer = new HistoryWriter(emptyHistory(head.workload, head.first));
  const { history } = writer;
  for (const one of [head, ...rest]) {
    for (const key of ['seconds', 'starts', 'stops', 'lost'] as const) history[key] += one[key];
    [history.first, history.last] = [Math.min(history.first, one.first), Math.max(history.last, one.last)];
    if (one.lightSeconds) history.lightSeconds = (history.lightSeconds ?? 0) + one.lightSeconds;
    if (one.gaps) history.gaps = addGaps(history.gaps, one.gaps);
    history.runs.push(...one.runs);
    for (const entry of one.entries) writer.addEntry(entry);
  }
  // As of 1970, no entry is too old.
  return writer.current(0);
}

export function recordsOf(files: readonly Export[]): Records {
  const hosts = withoutRepeats(files.flatMap((file) => file.hosts));
  const byWorkload = new Map<string, [History, ...History[]]>();
  for (const one of hosts.flatMap(({ histories }) => histories))
    if (!byWorkload.get(workloadKey(one))?.push(one)) byWorkload.set(workloadKey(one), [one]);
  const histories = [...byWorkload].sort(([a], [b]) => byText(a, b)).map(([, all]) => merged(all));
  return {
    histories,
    damaged: [],
    isReadable: true,
    record: NO_RECORD,
    gathered: { hosts, unanswered: [...new Set(files.flatMap((file) => file.unanswered))].sort() },
  };
}
