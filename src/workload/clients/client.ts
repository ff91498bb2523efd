// Docker's and Podman's own command-line clients, which know the user's contexts, hosts and logins.
import { hostname, release } from 'node:os';
import { basename } from 'node:path';
import { execa, type Options } from 'execa';
import { textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import { lazy } from '../../core/oci/lazy.js';
import { Refusal } from '../../core/oci/refusal.js';
import { type Ended, errorLine } from '../../system/children.js';

export const CLIENTS = ['docker', 'podman'] as const;

export class Client {
  readonly kind: (typeof CLIENTS)[number];

  /** `words` are the program and its flags up to the command, such as `docker --context edge`. */
  constructor(readonly words: readonly string[]) {
    this.kind = words.some((word) => basename(word).startsWith('podman')) ? 'podman' : 'docker';
  }

  /** Detached, so that Ctrl-C reaches us alone and we can still clean up. */
  spawn<O extends Options>(args: readonly string[], options: O) {
    const [program = '', ...flags] = this.words;
    return execa(program, [...flags, ...args], { detached: true, reject: false, ...options });
  }

  async call(args: readonly string[], cancelSignal?: AbortSignal): Promise<Ended & { stdout: string }> {
    const result = await this.spawn(args, { stdin: 'ignore', all: true, cancelSignal });
    // Podman warns of its host on every call.
    const output = (result.all ?? '').replace(/^time="[^"]*" level=warning .*\n?/gm, '');
    return { exitCode: result.exitCode, stdout: result.stdout ?? '', output: output || (result.originalMessage ?? '') };
  }

  async must(args: readonly string[], signal?: AbortSignal): Promise<string> {
    const { exitCode, stdout, output } = await this.call(args, signal);
    signal?.throwIfAborted();
    if (exitCode === 0) return stdout;
    throw new Refusal(`"${this.kind} ${args[0]}" failed: ${errorLine(output).replace(/\.?$/, '.')} Correct that first`);
  }

  /** What Docker says of its daemon. */
  readonly info = lazy(
    async (): Promise<JsonObject> => JSON.parse(await this.must(['info', '--format', '{{json .}}'])),
  );

  /** The version of Docker's API that client and daemon agree on, as 44 for 1.44. */
  readonly apiLevel = lazy(async () =>
    Number((await this.must(['version', '--format', '{{.Client.APIVersion}}'])).split('.')[1]),
  );

  /** Whether the engine's paths are this machine's. Under Docker Desktop they are not, though its socket is here. */
  async isLocal(): Promise<boolean> {
    if (this.kind === 'podman') {
      const isRemote = this.words.some((word) =>
        /podman-remote$|^(?:-[rc]|--(?:remote|connection|url)(?:=.*)?)$/.test(word),
      );
      return (
        process.platform === 'linux' && !isRemote && !process.env.CONTAINER_HOST && !process.env.CONTAINER_CONNECTION
      );
    }
    const info = await this.info();
    return textAt(info, 'Name') === hostname() && textAt(info, 'KernelVersion') === release();
  }

  /** What the engine knows of an object, if it has one by that name. */
  async inspect(kind: 'container' | 'image' | 'volume' | 'network', name: string): Promise<JsonObject | undefined> {
    const { exitCode, stdout } = await this.call([kind, 'inspect', '--', name]);
    return exitCode === 0 ? JSON.parse(stdout)[0] : undefined;
  }
}

/** The clients on PATH. A "docker" that is really Podman counts once. */
export async function clientsAtHand(): Promise<Client[]> {
  const found = await Promise.all(
    CLIENTS.map(async (name) => {
      const client = new Client([name]);
      return (await client.call(['--version'])).stdout.toLowerCase().startsWith(name) ? [client] : [];
    }),
  );
  return found.flat();
}

/** The first client whose engine has the container or the image. */
export async function holderOfName(kind: 'container' | 'image', name: string) {
  for (const client of await clientsAtHand()) {
    const inspected = await client.inspect(kind, name);
    if (inspected) return { client, inspected };
  }
  return undefined;
}
