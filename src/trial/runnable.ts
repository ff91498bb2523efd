// A workload that can be run in throw-away containers, whichever way it was named.
import type { WorkloadFacts } from '../advisor/suggest/question.js';
import type { Seen, Written } from '../evidence/trial.js';
import type { Ended } from '../system/children.js';
import type { Subject } from '../workload/subjects.js';
import type { ImageFiles, Sought } from './image-files.js';
import type { PlainTrials } from './plain.js';

export interface Look {
  isRunning: boolean;
  exitCode?: number;
  /** Its first process, where that is on this machine. */
  pid?: number;
  /** Where this machine can reach it. */
  address?: string;
  wasOutOfMemory?: boolean;
}

export interface HealthCheck {
  run(instance: Instance, look: Look, signal: AbortSignal): Promise<Ended>;
  /** How many seconds after the start the engine first runs it. */
  delay: number;
}

/** One throw-away container. */
export interface Instance {
  id: string;
  /** Has the runtime create it without starting it, for an engine that can. */
  hold?(): Promise<string | undefined>;
  /** Gives the reason if it does not start. */
  start(): Promise<string | undefined>;
  look(): Promise<Look>;
  /** Its image's or its command's health check. */
  healthCheck(): Promise<HealthCheck | undefined>;
  processes(): Promise<Seen[]>;
  exec(command: readonly string[], signal: AbortSignal): Promise<Ended>;
  /** Asks it to end, and kills it after `seconds`. */
  stop(seconds: number): Promise<void>;
  output(): Promise<string>;
  /** What it has changed in its image. */
  written(): Promise<Written[]>;
  /** Its files, while it runs. */
  files(sought: Sought): Promise<ImageFiles | undefined>;
  remove(): Promise<void>;
}

export interface Runnable extends Subject, WorkloadFacts {
  /** Where a trial gets its request as the engine's own settings, and runs without the wrapper. */
  plain?: PlainTrials;
  /** Whether its containers are this user's own, as Podman's are. */
  isOwn?: boolean;
  create(request: readonly string[], user?: string): Promise<Instance>;
  close(): Promise<void>;
}
