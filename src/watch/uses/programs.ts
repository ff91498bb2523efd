// The programs that a container runs, and the privileges that they gain.
import type { WatchedContainer } from '../container.js';
import type { Call, Exec } from '../events.js';
import type { Sighting, Use } from '../use.js';
import { capabilityUse } from './capabilities.js';
import { isScratch } from './files.js';

const [S_ISUID, S_ISGID] = [0o4000, 0o2000];

/** Reading a file's capabilities starts a process, and the container chooses how many programs it runs. */
const MOST_PROGRAMS = 256;

const ENGINE_INIT = /^\/(?:(?:usr\/)?sbin\/docker-init|run\/podman-init|dev\/init)$/;

type Seen = Use & Pick<Sighting, 'outcome'>;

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
    if (!path)
      return [
        {
          kind: 'program',
          subject: '(memory)',
          tried: 'run a program from memory',
          details: ['writable'],
          outcome: 'worked',
        },
      ];
    const mount = container.mountAt(container.original, path);
    const isWritable = mount ? !ENGINE_INIT.test(path) : isScratch(path);
    const seen: Seen[] = [
      {
        kind: 'program',
        subject: path,
        tried: `run ${path}`,
        details: isWritable ? ['writable'] : [],
        outcome: 'worked',
      },
    ];

    const { mode = 0, uid: owner } = given ?? container.fileAt(path) ?? {};
    const bit = mode & S_ISUID && owner !== uid ? 'setuid' : mode & S_ISGID && uid !== 0 ? 'setgid' : undefined;
    if (bit && !container.original.process?.noNewPrivileges) {
      const tried = `gain the privileges of the ${bit} program ${path}`;
      seen.push({
        kind: 'privilege',
        subject: path,
        tried,
        outcome: container.lostNewPrivileges ? 'failed' : 'worked',
      });
    }
    // Such a program does not start unless the container has each of them.
    const capabilities = this.#capabilitiesOf(path).filter((name) => container.has(container.enforced, name, 0));
    if (capabilities.length && this.#files.size < MOST_PROGRAMS) this.#files.set(program, path);
    for (const name of capabilities)
      seen.push({ ...capabilityUse(name, `run ${path}, which has the file capability ${name}`), outcome: 'worked' });
    return seen;
  }

  /** A program that did not start for want of its file capability. */
  notStarted({ name, errno, path }: Call): Use[] {
    const lost =
      name.startsWith('execve') && errno === 'EPERM' && path
        ? this.#capabilitiesOf(path).filter((one) => this.container.lost(one, 0))
        : [];
    return lost.map((one) => capabilityUse(one, `run ${path}, which has the file capability ${one}`));
  }

  /** `use`, by a user other than root, as the gain of a file capability. Nothing if its program has no such capability. */
  asGained(program: string, { subject: capability, tried }: Use): Use | undefined {
    const path = this.#files.get(program);
    if (!path || !this.#capabilitiesOf(path).includes(capability)) return undefined;
    return { kind: 'privilege', subject: path, tried: `${tried}, by its file capability`, details: [capability] };
  }
}
