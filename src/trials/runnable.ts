// A workload that can be run in throw-away containers, whichever way it was named.
import type { Ended } from '../engines/engine.js';
import { BUILT_INS } from '../entitlements/catalogue/index.js';
import { slotOf } from '../entitlements/entitlement.js';
import { splitName } from '../entitlements/name.js';
import { splitRequest } from '../entitlements/request.js';
import { podOf } from '../policy/pod.js';
import { requestsOf } from '../policy/requests.js';
import type { Identity } from '../watch/identity.js';
import type { Input } from '../workloads/input.js';
import type { Subject } from '../workloads/subjects.js';
import type { ImageFiles, Sought } from './image-files.js';
import type { PlainTrials } from './plain.js';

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

export interface Runnable extends Subject {
  /** As `80/tcp`. */
  ports: string[];
  /** Those of them that it publishes, and so surely means to listen on. */
  published?: string[];
  /** What its history goes by. */
  identity?: Identity;
  /** What the engine itself makes in the image, besides mount points. */
  enginePaths?: string[];
  /** Whether an engine runs it, which can then also stop it cleanly, start it again and give it another user. */
  hasEngine: boolean;
  /** Whether it has the network of the host or of another container, which a trial must not use. */
  sharesNetwork?: boolean;
  hasNoNetwork?: boolean;
  /** Where a trial gets its request as the engine's own settings, and runs without the wrapper. */
  plain?: PlainTrials;
  /** Whether its containers are this user's own, as Podman's are. */
  isOwn?: boolean;
  /** The services that it depends on, with their ports. */
  peers?: string[];
  create(request: readonly string[], user?: string): Promise<Instance>;
  close(): Promise<void>;
}

/** What a workload asks for itself, by annotation or in its environment. */
export function ownRequest({ spec, folder }: Input): string[] {
  const { annotation, container, environment } = requestsOf(spec, podOf(spec, { bundle: folder }));
  const slotOfName = (name: string) =>
    BUILT_INS.filter((one) => one.name === splitName(name)[0]).map(slotOf)[0] ?? splitName(name)[0];
  // As in a real start, an earlier place decides for a whole family.
  const taken: string[] = [];
  for (const text of [container, annotation, environment]) {
    const slots = taken.map(slotOfName);
    taken.push(...splitRequest(text ?? '').filter((name) => !slots.includes(slotOfName(name))));
  }
  return taken;
}
