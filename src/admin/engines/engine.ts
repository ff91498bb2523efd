import { Refusal } from '../../core/oci/refusal.js';
import type { Ended } from '../../system/children.js';
import type { FileText, Root } from '../../system/config-root.js';
import type { Registered, Registration } from '../../workload/clients/runtimes.js';

export interface Wanted extends Registration {
  makeDefault: boolean;
  /** The engine's own default runtime, whose settings ours takes over. Missing for its built-in one. */
  model?: string;
  /** The real runtime behind the launcher. */
  runtime: string;
}

/** A container that needs no image: a root filesystem, and a request in its environment. */
export interface Sample {
  name: string;
  rootfs: string;
  variable: string;
  command: string[];
}

/** All that varies between engines. Nothing here writes a file: `add` and `remove` return the new texts. */
export interface Engine {
  name: string;
  /** What follows "entitle install" to name it, where that is not its name. */
  words?: string;
  isInstalled(root: Root): boolean;
  /** Missing for an engine without a daemon. */
  reload?: string;
  usage(name: string): string;
  /** The name of its built-in runtime, where it takes no path for one. */
  plainRuntime?: string;
  /** Where its launchers go, for an engine of one user's. */
  ownFolder?(root: Root): string | undefined;
  /** Refuses where the files that we would write are not those of the engine in use. Gives warnings. */
  checkTarget?(): Promise<string[]>;

  read(root: Root): Registered;
  /** The program that the runtime `model` runs. */
  programOf(root: Root, model: string | undefined): string | Promise<string>;
  add(root: Root, wanted: Wanted): FileText[];
  /** `earlierDefault` is what our runtime displaced, if it is the default. */
  remove(root: Root, name: string, earlierDefault?: string): FileText[];

  /** The same as `read`, from the engine's own program. Nothing where that cannot be asked. */
  ownView?(name: string): Promise<Registered | undefined>;
  /** What the daemon has loaded. Nothing where it is down, or does not answer this user. */
  running?(): Promise<Registered | undefined>;
  /** Runs `sample` under one of its runtimes, and leaves nothing of it. */
  run?(runtime: Registration, sample: Sample): Promise<Ended>;
}

export function cannotWrap(runtime: string, why: string): Refusal {
  return new Refusal(
    `cannot wrap the engine's default runtime ${runtime}, as ${why}. Set ENTITLED_RUNC_RUNTIME to the runc or crun to wrap in its place`,
  );
}

/** Whether `install` wrote this runtime, wherever it put the launcher and even if that is gone. */
export const isInstalledBy = ({ name: engine }: Engine, { name, path }: Registration) =>
  path.endsWith(`/${engine}/${name}`);

/** How a pod comes to use a handler. */
export const runtimeClassFor = (name: string) => `a RuntimeClass with "handler: ${name}", as in examples/kubernetes`;
