// What a trial showed.
import type { Entry } from './history.js';

export interface Seen {
  pid: string;
  /** As `--user` takes it. */
  user: string;
  program: string;
}

export interface Written {
  path: string;
  isNew: boolean;
}

export interface Folder {
  path: string;
  mode: number;
  uid: number;
  gid: number;
}

/** What an image's files say of a service. */
export interface ImageListing {
  folders: readonly Folder[];
  /** The folders that have a file somewhere below them, other than one that only keeps a folder in Git. */
  filled: ReadonlySet<string>;
  setuid: readonly string[];
  /** The files that name users and say who may become root. */
  texts: ReadonlyMap<string, string>;
  /** Those of the asked-for paths that are files. */
  files: ReadonlySet<string>;
}

/** What the first trial that passed showed. */
export interface FirstPass {
  isJob: boolean;
  /** A service's lasting processes, and the ports that it listened on. */
  processes: Seen[];
  ports: string[];
  entries: Entry[];
  /** How well it was watched: with every use of a capability, by strace, or not at all. */
  sight: 'full' | 'partial' | 'none';
  hasLosses: boolean;
  /** What it changed in its image. */
  written: Written[];
  /** Missing for a job, and where it could not be read. */
  image?: ImageListing;
}

export interface TrialResult {
  /** Missing for a pass. */
  failure?: string;
  /** What it was denied, if it was watched. */
  denied: Entry[];
  /** What it ran and where it connected to, if it was watched. A second start does other things than the first. */
  used?: Entry[];
  first?: FirstPass;
  /** Whether the workload survives a second start under the request that it first passed with. Missing until that matters. */
  survivesRestart?: boolean;
}
