// All that has been recorded on one host or gathered from many, and finding a workload's history in it.
import { type History, type Identity, type Run, UNNAMED } from './history.js';

export interface WatcherStatus {
  pid: number;
  hook: string;
  containers: number;
  /** It follows no system calls. */
  isLight?: boolean;
  /** Why it cannot save, as on a full disk. */
  unsaved?: string;
}

export const WATCHER_VERSION = 1;

export interface WatcherRecord {
  version: number;
  /** Random. It tells this host's exports from another's. */
  id?: string;
  /** When it ran, oldest first. Between two of these, nothing was seen. */
  periods: [from: number, to: number][];
  /** Containers that ended before they could be identified, and histories that could not be read. */
  missed: number;
  damaged: number;
}

export const NO_RECORD: WatcherRecord = { version: WATCHER_VERSION, periods: [], missed: 0, damaged: 0 };

/** What one host has recorded, up to this moment if its watcher runs. */
export interface HostRecords {
  histories: History[];
  /** The files that cannot be read. */
  damaged: string[];
  record: WatcherRecord;
  watcher?: Pick<WatcherStatus, 'unsaved' | 'isLight'> | 'stalled';
}

export interface ExportedHost extends HostRecords {
  id: string;
  name: string;
  exported: number;
}

export interface Records extends HostRecords {
  isReadable: boolean;
  /** By its path, what is wrong with each damaged file. */
  faults?: Record<string, string>;
  /** For records from exports: each host's part of `histories`, and the nodes that gave none. */
  gathered?: { hosts: ExportedHost[]; unanswered: string[] };
}

export const workloadKey = ({ workload: { engine, name, image } }: Pick<History, 'workload'>) =>
  JSON.stringify([engine, name, image]);

/** Each host, with only its histories of the workloads that `histories` are of. */
export function narrowedTo(histories: readonly History[], hosts: readonly ExportedHost[]): ExportedHost[] {
  const keys = new Set(histories.map(workloadKey));
  return hosts.map((host) => ({ ...host, histories: host.histories.filter((one) => keys.has(workloadKey(one))) }));
}

export const isWatching = ({ watcher }: Records) => typeof watcher === 'object';

/** The latest container that goes by this name, this id or the start of one, or `[NAMESPACE/]POD/CONTAINER`. */
export function findRun({ histories }: Records, given: string): { history: History; run: Run } | undefined {
  const all = histories
    .flatMap((history) => history.runs.map((run) => ({ history, run })))
    .sort((a, b) => b.run.last - a.run.last);
  return (
    all.find(
      ({ run }) => run.id === given || run.name === given || (given.includes('/') && run.name.endsWith(`/${given}`)),
    ) ?? all.find(({ run }) => given.length >= 4 && run.id.startsWith(given))
  );
}

export const repositoryOf = (image: string) => image.replace(/@.*$/, '').replace(/:[^/]*$/, '');

/** A manifest does not say which engine its node has. */
const inKubernetes = (engine: string) => (engine === 'crio' ? 'containerd' : engine);

/** A workload's own history, and those that it has under other tags of its image. */
export function historiesOf({ histories }: Records, { engine, name, image }: Identity): History[] {
  const isNamed = (other: string) => other === name || (name === UNNAMED && /^[a-z]+_[a-z]+\d?$/.test(other));
  return histories.filter(
    ({ workload }) =>
      inKubernetes(workload.engine) === inKubernetes(engine) &&
      isNamed(workload.name) &&
      repositoryOf(workload.image) === repositoryOf(image),
  );
}

/** By a workload's name as the list shows it, or by one of its containers'. */
export function historiesNamed(records: Records, name: string): History[] {
  const own = records.histories.filter(({ workload }) => workload.name === name);
  return own.length ? own : [findRun(records, name)?.history ?? []].flat();
}
