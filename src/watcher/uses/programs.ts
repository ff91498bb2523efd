// The programs that a container runs, and the privileges that they gain.

import { cleanPath, folderOf } from '../../core/oci/paths.js';
import { ENGINE_INIT, scratchOf } from '../../evidence/places.js';
import { capabilityUse, IN_MEMORY, type ObservedAccess, type Use } from '../../evidence/use.js';
import type { WatchedContainer } from '../container.js';
import { pathOf } from '../events.js';
import type { ExaminedCall, ExaminedExec } from '../files/examine.js';

const [S_ISUID, S_ISGID] = [0o4000, 0o2000];
const MOST_NAMES = 256;

type Seen = Use & Pick<ObservedAccess, 'outcome'>;

export class Programs {
  /** By the name of a process, the file with capabilities that it ran. */
  readonly #files = new Map<string, { path: string; capabilities: string[] }>();

  constructor(private readonly container: WatchedContainer) {}

  /** A program, a script or a library. Without `file`, it is in memory. */
  #use(event: ExaminedExec, file?: ExaminedExec['binary'], named = ''): Seen & { kind: 'program' | 'library' } {
    const [{ container }, { kind }] = [this, event];
    const { path = IN_MEMORY, isNew } = file ?? {};
    const mount = file && container.mountAt(container.original, path);
    const isWritable = !file || (mount ? !ENGINE_INIT.test(path) : scratchOf(path) !== undefined);
    if (kind === 'library' && !isWritable && !isNew) {
      const place = container.isAmongPrograms(path)
        ? { subject: path, isAmongPrograms: true }
        : { subject: folderOf(path) };
      return { kind, ...place, isWritable, outcome: 'worked' };
    }
    const isByLink = /^\/(?!proc\/|dev\/)/.test(named) && !named.includes('..') && cleanPath(named) !== path;
    const own = {
      subject: path,
      isWritable,
      ...(isNew && { isNew }),
      ...(isByLink && { calledAs: cleanPath(named) }),
      ...container.originOf(event),
    };
    return { kind: kind === 'exec' ? 'program' : kind, ...own, outcome: 'worked' };
  }

  ran(event: ExaminedExec): Seen[] {
    const { container } = this;
    const { binary, interpreted, file, uid, program } = event;
    const seen: Seen[] = [this.#use(event, binary, event.calledAs)];
    if (interpreted)
      seen.push({ ...this.#use(event, interpreted, event.script && pathOf(event.script)), isScript: true });
    if (!binary || event.kind === 'library') return seen;

    const { path } = binary;
    const { mode = 0, uid: owner } = file ?? {};
    const bit = mode & S_ISUID && owner !== uid ? 'setuid' : mode & S_ISGID && uid !== 0 ? 'setgid' : undefined;
    if (bit && !container.original.process?.noNewPrivileges)
      seen.push({ kind: 'privilege', subject: path, bit, outcome: container.lostNewPrivileges ? 'failed' : 'worked' });
    // Such a program does not start unless the container has each of them.
    const capabilities = event.capabilities.filter((name) => container.has(container.enforced, name, 0));
    if (capabilities.length && this.#files.size < MOST_NAMES) this.#files.set(program, { path, capabilities });
    for (const name of capabilities) seen.push({ ...capabilityUse(name, { does: 'exec', path }), outcome: 'worked' });
    return seen;
  }

  /** A program that did not start for want of its file capability. */
  notStarted({ path, capabilities = [] }: ExaminedCall): Use[] {
    return capabilities
      .filter((one) => this.container.lost(one, 0))
      .map((one) => capabilityUse(one, { does: 'exec', path }));
  }

  /** `use`, by a user other than root, as the gain of a file capability. Nothing if its program has no such capability. */
  asGained(program: string, use: Use): Use | undefined {
    const { path, capabilities = [] } = this.#files.get(program) ?? {};
    if (!path || use.kind !== 'capability' || !capabilities.includes(use.subject)) return undefined;
    return { kind: 'privilege', subject: path, capability: use.subject, operation: use.operation };
  }
}
