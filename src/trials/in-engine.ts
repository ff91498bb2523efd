// A throw-away container of Docker's or Podman's, driven through the engine's client alone.
import type { Client } from '../engines/clients/client.js';
import { entriesAt, listAt, tableAt, textAt } from '../engines/values.js';
import { kernelText, parentOf } from '../system/proc.js';
import type { Instance, Look, Seen, Written } from './runnable.js';
import type { StandIns } from './stand-ins.js';

export class InEngine implements Instance {
  constructor(
    private readonly client: Client,
    readonly id: string,
    private readonly standIns?: StandIns,
  ) {}

  async #failureOf(...args: string[]): Promise<string | undefined> {
    const { exitCode, output } = await this.client.call([...args, this.id]);
    if (exitCode === 0) return undefined;
    // Engines wrap the runtime's words in several layers of their own.
    return /entitled-runc: (?!entitled-runc)(.*?)(?:: unknown)?$/m.exec(output)?.[1] ?? output.trim().split('\n')[0];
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

  async healthCheck(): Promise<string[] | undefined> {
    const [form, ...words] =
      listAt(await this.client.inspect('container', this.id), 'Config', 'Healthcheck', 'Test') ?? [];
    return form === 'CMD' ? words : form === 'CMD-SHELL' ? ['/bin/sh', '-c', ...words] : undefined;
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
    await this.client.call(['stop', '-t', String(Math.ceil(seconds)), this.id]);
  }

  output = async () => (await this.client.call(['logs', '--tail', '20', this.id])).output;

  async written(): Promise<Written[]> {
    const { stdout } = await this.client.call(['diff', this.id]);
    return [...stdout.matchAll(/^([ACD]) (\/.*)$/gm)].map(([, kind, path = '']) => ({ path, isNew: kind !== 'C' }));
  }

  async remove(): Promise<void> {
    await this.client.call([
      'rm',
      '--force',
      '--volumes',
      ...(this.client.kind === 'podman' ? ['--time=0'] : []),
      this.id,
    ]);
    await this.standIns?.remove();
  }
}
