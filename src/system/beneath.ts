// Files in a tree that someone else may change while we look, as a running container changes its own. Each folder on the way
// is held open and the next name is looked up in that, so no symbolic link is ever followed and no swap leads out of the tree.
import { orNothing } from '../core/oci/refusal.js';
import { cannot, type Like, readRegular, setOwnership, textOf, withOpen } from './files.js';
import type { FileStatus } from './interface.js';
import { linkAt, ownStatusAt } from './lookup.js';
import { machine } from './machine.js';

const failure = (code: string) => Object.assign(new Error(code), { code });

/** Its methods take a path from the top of the tree. */
export class Tree {
  readonly #held: { name: string; fd: number }[] = [];

  /** `top` is trusted, and may be a link such as /proc/PID/root. */
  constructor(private readonly top: string) {}

  /** A name for `path` in which only the last part is left for the kernel to look up. */
  #reach(path: string): string {
    const names = path.split('/').filter(Boolean);
    if (names.includes('..')) throw failure('ENOENT');
    const last = names.pop() ?? '.';
    const differing = this.#held.findIndex(({ name }, depth) => name !== names[depth]);
    if (differing >= 0) this.close(differing);
    const inHeld = (name: string) => {
      const folder = this.#held.at(-1);
      return `${folder ? `/proc/self/fd/${folder.fd}` : this.top}/${name}`;
    };
    for (const name of names.slice(this.#held.length))
      this.#held.push({ name, fd: machine.open(inHeld(name), 'folder') });
    return inHeld(last);
  }

  close(depth = 0): void {
    for (const { fd } of this.#held.splice(depth)) machine.close(fd);
  }

  /** This and the next two give nothing for a path that has a link above it. */
  status = (path: string): FileStatus | undefined => orNothing(() => ownStatusAt(this.#reach(path)));

  target = (path: string): string | undefined =>
    this.status(path)?.kind === 'link' ? orNothing(() => linkAt(this.#reach(path))) : undefined;

  withFolder<T>(path: string, work: (held: string) => T): T | undefined {
    return orNothing(() => work(this.#reach(`${path}/.`)));
  }

  /** Runs `work` on a descriptor that stands for a regular file. Nothing is opened before that is sure, as a device acts on an open. */
  withFile<T>(path: string, work: (fd: number) => T): T | undefined {
    return orNothing(() =>
      withOpen(this.#reach(path), 'place', (fd) => (machine.fstat(fd).kind === 'file' ? work(fd) : undefined)),
    );
  }

  text = (path: string, limit: number) =>
    this.withFile(path, (fd) => textOf(readRegular(`/proc/self/fd/${fd}`, { limit })));

  /** Makes one folder with exactly this owner and mode, unless it is there. */
  makeFolder(path: string, like: Like): void {
    try {
      const present = this.status(path);
      if (present?.kind === 'folder') return;
      if (present) throw failure('ENOTDIR');
      machine.mkdir(this.#reach(path), 0o700);
      withOpen(this.#reach(`${path}/.`), 'read', (fd) => setOwnership(fd, like));
    } catch (error) {
      throw cannot('create', path, error);
    }
  }

  /** Makes an empty file, unless something is there. */
  makeFile(path: string): void {
    try {
      if (!this.status(path)) machine.close(machine.open(this.#reach(path), 'create', 0o644));
    } catch (error) {
      throw cannot('create', path, error);
    }
  }
}

export function beneath<T>(top: string, work: (tree: Tree) => T): T {
  const tree = new Tree(top);
  try {
    return work(tree);
  } finally {
    tree.close();
  }
}
