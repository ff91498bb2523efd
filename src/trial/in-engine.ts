// A throw-away container of Docker's or Podman's, driven through the engine's client alone.
import { entriesAt, listAt, tableAt, textAt } from '../core/oci/json-fields.js';
import type { Seen, Written } from '../evidence/trial.js';
import { errorLine } from '../system/children.js';
import { isRootless, kernelText, parentOf } from '../system/proc.js';
import type { Client } from '../workload/clients/client.js';
import type { Created } from './created.js';
import { ImageFiles, type Sought } from './image-files.js';
import type { HealthCheck, Instance, Look } from './runnable.js';

export class InEngine implements Instance {
  protected readonly client: Client;

  /** `created` is all that goes when it does. */
  constructor(
    readonly id: string,
    private readonly created: Created,
  ) {
    this.client = created.client;
  }

  /** The words that have the client do something to the container. */
  protected wordsFor(...command: string[]): string[] {
    return [...command, this.id];
  }

  async #failureOf(command: string): Promise<string | undefined> {
    const { exitCode, output } = await this.client.call(this.wordsFor(command));
    if (exitCode === 0) return undefined;
    // Engines wrap the runtime's words in several layers of their own.
    const own = /entitled-runc: (?!entitled-runc)(.*?)(?:: unknown)?$/m.exec(output)?.[1];
    // A client ends with a line that only lists the container, after the one that has the engine's reason.
    const lines = output.split('\n').filter((line) => line.trim());
    const isSummary = lines.length > 1 && lines.at(-1)?.trim().endsWith(this.id);
    return own ?? errorLine(lines.slice(0, isSummary ? -1 : undefined).join('\n'));
  }

  get hold() {
    return this.client.kind === 'podman' ? () => this.#failureOf('init') : undefined;
  }

  start = () => this.#failureOf('start');

  async look(): Promise<Look> {
    const inspected = await this.client.inspect('container', this.id);
    const state = tableAt(inspected, 'State');
    // A pid or an address from another machine means something else here.
    const isHere =
      kernelText(`/proc/${state.Pid}/mountinfo`).includes(this.id) ||
      kernelText(`/proc/${state.Pid}/cgroup`).includes(this.id);
    const isRoots = isHere && /^\s*0\s+0\s/.test(kernelText(`/proc/${parentOf(Number(state.Pid))}/uid_map`));
    const addresses = entriesAt(inspected, 'NetworkSettings', 'Networks').map(([, network]) =>
      textAt(network, 'IPAddress'),
    );
    return {
      isRunning: state.Running === true,
      exitCode: Number(state.ExitCode),
      wasOutOfMemory: state.OOMKilled === true,
      ...(isHere && { pid: Number(state.Pid) }),
      ...(isRoots && { address: addresses.find(Boolean) }),
    };
  }

  async healthCheck(): Promise<HealthCheck | undefined> {
    const health = tableAt(await this.client.inspect('container', this.id), 'Config', 'Healthcheck');
    const [form, ...words] = listAt(health, 'Test') ?? [];
    const seconds = (key: string, usual: number) => Number(health[key] ?? 0) / 1e9 || usual;
    const delay = health.StartPeriod ? seconds('StartInterval', 5) : seconds('Interval', 30);
    const command = form === 'CMD' ? words : ['/bin/sh', '-c', ...words];
    return form === 'CMD' || form === 'CMD-SHELL'
      ? { run: (_, __, signal) => this.exec(command, signal), delay }
      : undefined;
  }

  async files(sought: Sought): Promise<ImageFiles | undefined> {
    const { pid } = await this.look();
    // Under a user namespace, the owners on the host are not those that the container sees.
    if (pid && !isRootless() && /^\s*0\s+0\s+4294967295/.test(kernelText(`/proc/${pid}/uid_map`)))
      return ImageFiles.ofFolder(`/proc/${pid}/root`, sought);
    const exporting = this.client.spawn(['export', this.id], { stdin: 'ignore', stderr: 'ignore', buffer: false });
    const [files, { failed }] = await Promise.all([ImageFiles.ofArchive(exporting.stdout, sought), exporting]);
    return failed ? undefined : files;
  }

  async processes(): Promise<Seen[]> {
    const columns =
      this.client.kind === 'podman' ? ['pid', 'user', 'group', 'state', 'comm'] : ['-eo', 'pid,uid,gid,state,comm'];
    const { stdout } = await this.client.call(['top', this.id, ...columns]);
    return [...stdout.matchAll(/^\s*(\d+)\s+(\S+)\s+(\S+)\s+([^Z\s])\s+(.*?)\s*$/gm)].map(
      ([, pid = '', user, group, , program = '']) => ({
        pid,
        user: `${user}:${group}`.replaceAll(/\broot\b/g, '0'),
        program,
      }),
    );
  }

  exec = (command: readonly string[], signal: AbortSignal) => this.client.call(['exec', this.id, ...command], signal);

  async stop(seconds: number): Promise<void> {
    await this.client.call(this.wordsFor('stop', '-t', String(Math.ceil(seconds))));
  }

  output = async () => (await this.client.call(['logs', '--tail', '200', this.id])).output;

  async written(): Promise<Written[]> {
    const { stdout } = await this.client.call(['diff', this.id]);
    return [...stdout.matchAll(/^([ACD]) (\/.*)$/gm)].map(([, kind, path = '']) => ({ path, isNew: kind !== 'C' }));
  }

  remove = () => this.created.remove();
}
