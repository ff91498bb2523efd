// What "suggest" is asked, and how it asks for a trial.
import { isVolume } from '../../core/edits/mounts/kinds.js';
import type { Target } from '../../core/plan/preview.js';
import type { Identity } from '../../evidence/history.js';
import type { Records } from '../../evidence/records.js';
import type { TrialResult } from '../../evidence/trial.js';

/** What is known of a workload before any trial. */
export interface WorkloadFacts {
  target: Target;
  /** What its history goes by. */
  identity?: Identity;
  /** As `80/tcp`. */
  ports?: string[];
  /** Those of them that it publishes, and so surely means to listen on. */
  published?: string[];
  /** What the engine itself makes in the image, besides mount points. */
  enginePaths?: string[];
  /** Whether an engine runs it, which can then also stop it cleanly, start it again and give it another user. */
  hasEngine?: boolean;
  /** Whether it has the network of the host or of another container, which a trial must not use. */
  sharesNetwork?: boolean;
  hasNoNetwork?: boolean;
  /** The services that it depends on, with their ports. */
  peers?: string[];
  /** For an answer in the engine's own settings. `hidesFiles`: a folder that stays writable loses the image's files. */
  plain?: { hidesFiles: boolean };
}

export interface Question {
  facts: WorkloadFacts;
  /** Missing where no history is to be used. */
  records?: Records;
  /** Keeps only what the history shows and the trials cannot do without. */
  tightest?: boolean;
}

export interface Trial {
  request: string[];
  /** What is being tried, for the user. */
  label: string;
  user?: string;
  /** Whether its denials are wanted. */
  isWatched?: boolean;
  /** Whether the container is to start a second time, on what its first run left. */
  restarts: boolean;
  /** Paths of which the first pass is to tell whether the image has them as files. */
  asked?: string[];
}

/** A part of the search. It yields each trial that it needs, and goes on with the result. */
export type Search<T> = Generator<Trial, T, TrialResult>;

export const volumesIn = ({ spec, host }: Target) =>
  spec.mounts?.filter((mount) => isVolume(mount, { spec, host, edits: [] })) ?? [];
