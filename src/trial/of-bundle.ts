// Trials of a bundle, which need no engine.
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { Refusal } from '../core/oci/refusal.js';
import { podOf } from '../core/policy/pod.js';
import type { Seen, Written } from '../evidence/trial.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { beneath } from '../system/beneath.js';
import { DETACHED, type Ended } from '../system/children.js';
import { localHost } from '../system/facts.js';
import { isRootless, kernelText } from '../system/proc.js';
import { realRuntime } from '../system/programs.js';
import type { State } from '../system/runtime.js';
import { annotationLine } from '../workload/answers.js';
import { type Input, targetOf } from '../workload/input.js';
import { engineOfBundle } from '../workload/running.js';
import { ImageFiles, type Sought } from './image-files.js';
import type { Instance, Look, Runnable } from './runnable.js';
import { prepareScratch } from './scratch.js';
import { Throwaway } from './throwaway.js';
import { Notes } from './treatment.js';

class InRuntime implements Instance {
  readonly #container = new Throwaway();
  readonly id = this.#container.id;
  #ended?: Ended;
  #running?: Promise<unknown>;

  constructor(
    private readonly input: Input,
    private readonly request: readonly string[],
    private readonly notes: Notes,
  ) {}

  async start(): Promise<undefined> {
    this.#running = this.#container
      .run(prepareScratch(this.input, this.request, this.#container.folder, this.notes))
      .then((ended) => {
        this.#ended = ended;
      });
    while (!this.#ended && (await this.#state())?.status !== 'running') await Promise.race([this.#running, sleep(50)]);
  }

  async #state(): Promise<State | undefined> {
    const { failed, stdout } = await this.#container.call('state', this.id);
    return failed ? undefined : JSON.parse(stdout);
  }

  async look(): Promise<Look> {
    const pid = this.#ended ? undefined : (await this.#state())?.pid || undefined;
    return this.#ended ? { isRunning: false, exitCode: this.#ended.exitCode } : { isRunning: true, pid };
  }

  healthCheck = async () => undefined;

  async processes(): Promise<Seen[]> {
    const { failed, stdout } = await this.#container.call('ps', '--format', 'json', this.id);
    return (failed ? [] : (JSON.parse(stdout) ?? [])).flatMap((pid: number) => {
      const [, program, uid, gid] =
        /^Name:\s([^\n]*).*\nState:\s[^Z].*\nUid:\s+(\d+).*\nGid:\s+(\d+)/s.exec(kernelText(`/proc/${pid}/status`)) ??
        [];
      return program ? [{ pid: String(pid), user: `${uid}:${gid}`, program }] : [];
    });
  }

  async exec(command: readonly string[], cancelSignal: AbortSignal): Promise<Ended> {
    const [launcher = '', ...flags] = this.#container.wrapper;
    const { exitCode, all = '' } = await execa(launcher, [...flags, 'exec', this.id, ...command], {
      ...DETACHED,
      cancelSignal,
    });
    return { exitCode, output: all };
  }

  async stop(): Promise<void> {
    if (!this.#ended) await this.#container.stop();
    await this.#running;
  }

  output = async () => this.#ended?.output ?? this.#container.output;

  async written(): Promise<Written[]> {
    const [root] = localHost(this.input.folder).locate(this.input.spec.root?.path ?? 'rootfs');
    const paths = kernelText(`${this.#container.folder}/written`).split('\0').filter(Boolean);
    return beneath(root, (tree) => paths.map((path) => ({ path, isNew: !tree.status(path) })));
  }

  async files(sought: Sought): Promise<ImageFiles | undefined> {
    const { pid } = await this.look();
    return pid ? ImageFiles.ofFolder(`/proc/${pid}/root`, sought) : undefined;
  }

  remove = () => this.#container.remove();
}

export async function ofBundle(input: Input): Promise<Runnable> {
  // An engine's hook would set up the trial's network in the real container's name, and so cut that one off.
  const hooks = JSON.stringify(input.spec.hooks ?? {});
  if (
    engineOfBundle(input.folder) ||
    /libnetwork-setkey|oci-hook/.test(hooks) ||
    podOf(input.spec, { bundle: input.folder })?.container
  ) {
    throw new Refusal(
      "this is an engine's own bundle, and a trial of it would harm the real container. Use --container, --image or the run command",
    );
  }
  if (isRootless()) throw new Refusal('trials of a bundle mount overlays, which needs root. Run it with sudo');
  realRuntime();
  const notes = new Notes();
  return {
    input,
    target: await targetOf(input, await loadPolicy()),
    get notes() {
      return notes.all;
    },
    create: async (request) => new InRuntime(input, request, notes),
    answer: annotationLine,
    close: async () => {},
  };
}
