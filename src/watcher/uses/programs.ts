// The programs that a container runs, and the privileges that they gain.
import { isScratch } from '../../evidence/places.js';
import { capabilityUse, IN_MEMORY, type ObservedAccess, type Use } from '../../evidence/use.js';
import type { WatchedContainer } from '../container.js';
import type { Call, Exec } from '../events.js';

const [S_ISUID, S_ISGID] = [0o4000, 0o2000];

/** Reading a file's capabilities starts a process, and the container chooses how many programs it runs. */
const MOST_PROGRAMS = 256;

const ENGINE_INIT = /^\/(?:(?:usr\/)?sbin\/docker-init|run\/podman-init|dev\/init)$/;

type Seen = Use & Pick<ObservedAccess, 'outcome'>;

export class Programs {
  readonly #capabilities = new Map<string, string[]>();
  /** By the name of a process, the file with capabilities that it ran. */
  readonly #files = new Map<string, string>();

  constructor(private readonly container: WatchedContainer) {}

  #capabilitiesOf(path: string): string[] {
    if (!this.#capabilities.has(path) && this.#capabilities.size < MOST_PROGRAMS)
      this.#capabilities.set(path, this.container.capabilitiesOfFile(path));
    return this.#capabilities.get(path) ?? [];
  }

  ran({ path, file: given, uid, program }: Exec): Seen[] {
    const { container } = this;
    if (!path) return [{ kind: 'program', subject: IN_MEMORY, isWritable: true, outcome: 'worked' }];
    const mount = container.mountAt(container.original, path);
    const isWritable = mount ? !ENGINE_INIT.test(path) : isScratch(path);
    const seen: Seen[] = [{ kind: 'program', subject: path, isWritable, outcome: 'worked' }];

    const { mode = 0, uid: owner } = given ?? container.fileAt(path) ?? {};
    const bit = mode & S_ISUID && owner !== uid ? 'setuid' : mode & S_ISGID && uid !== 0 ? 'setgid' : undefined;
    if (bit && !container.original.process?.noNewPrivileges)
      seen.push({ kind: 'privilege', subject: path, bit, outcome: container.lostNewPrivileges ? 'failed' : 'worked' });
    // Such a program does not start unless the container has each of them.
    const capabilities = this.#capabilitiesOf(path).filter((name) => container.has(container.enforced, name, 0));
    if (capabilities.length && this.#files.size < MOST_PROGRAMS) this.#files.set(program, path);
    for (const name of capabilities) seen.push({ ...capabilityUse(name, { does: 'exec', path }), outcome: 'worked' });
    return seen;
  }

  /** A program that did not start for want of its file capability. */
  notStarted({ name, errno, path }: Call): Use[] {
    const lost =
      name.startsWith('execve') && errno === 'EPERM' && path
        ? this.#capabilitiesOf(path).filter((one) => this.container.lost(one, 0))
        : [];
    return lost.map((one) => capabilityUse(one, { does: 'exec', path }));
  }

  /** `use`, by a user other than root, as the gain of a file capability. Nothing if its program has no such capability. */
  asGained(program: string, use: Use): Use | undefined {
    const path = this.#files.get(program);
    if (!path || use.kind !== 'capability' || !this.#capabilitiesOf(path).includes(use.subject)) return undefined;
    return { kind: 'privilege', subject: path, capability: use.subject, operation: use.operation };
  }
}
