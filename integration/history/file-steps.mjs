// Operations on files, each in every variant that the kernel has. `pick` chooses from a list.
import { FOLDERS, LINKS, LOCKS } from './image.mjs';
import { words } from './program.mjs';

export const AT_FDCWD = -100;
const [O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_PATH] = [1, 2, 0o100, 0o1000, 0o2000, 0o10000000];
const O_TMPFILE = 0o20000000 | (process.arch === 'x64' ? 0o200000 : 0o40000);
const [AT_SYMLINK_NOFOLLOW, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_EMPTY_PATH] = [0x100, 0x200, 0x400, 0x1000];
const [S_IFIFO, S_IFREG, S_IFCHR, NULL_DEVICE] = [0o10000, 0o100000, 0o20000, 0x103];
/** A descriptor that a step can name in a path. */
const KNOWN_FD = 100;

export class FileSteps {
  #made = 0;

  constructor(program, pick) {
    Object.assign(this, { program, pick });
    // A few folders, so that the steps meet one another.
    this.folders = Array.from({ length: pick([1, 2, 2, 3]) }, () => pick([...FOLDERS, ...FOLDERS.slice(0, 7), LOCKS]));
    /** From a folder to the links that lead to it. */
    this.links = Object.entries(LINKS).map(([path, [, folder]]) => [folder, path]);
    /** The files that the steps have made. */
    this.files = [];
  }

  /** One of the variants that this processor has. Each is a name and a function that gives its arguments. */
  variant(variants) {
    const [name, args] = this.pick(variants.filter(([one]) => this.program.has(one)));
    return this.program.call(name, ...args());
  }

  open = (path, flags = 0) => this.program.call('openat', AT_FDCWD, path, flags, 0o755);
  fresh = () => [this.pick(this.folders), `new${this.#made++}${this.pick(['', '', '', '\xff', '\n'])}`];
  old = (names = ['file', 'spare', 'foreign', 'pointer', 'empty']) =>
    this.files.length && this.pick([0, 1]) ? this.pick(this.files) : [this.pick(this.folders), this.pick(names)];

  /** A way to name a place by a path alone. With `isSecond`, it leaves the working folder and KNOWN_FD as they are. */
  path([folder, name], isSecond = false) {
    const { program, pick } = this;
    const link = pick([...this.links.filter(([to]) => to === folder), []])[1];
    const way = pick(isSecond ? ['whole'] : ['whole', 'whole', 'relative', 'dots', 'descriptor']);
    if (way === 'relative') program.call('chdir', link ?? folder);
    if (way === 'descriptor') program.call('dup3', this.open(link ?? folder, O_PATH), KNOWN_FD, 0);
    const dots = `${link ?? folder}/../${folder.split('/').at(-1)}/./`;
    return { whole: `${link ?? folder}/`, relative: '', dots, descriptor: `/proc/self/fd/${KNOWN_FD}/` }[way] + name;
  }

  /** The same, by a descriptor and a path. */
  at([folder, name], isSecond) {
    if (this.pick([0, 1])) return [AT_FDCWD, this.path([folder, name], isSecond)];
    const cut = this.pick([folder.length, folder.lastIndexOf('/')]);
    return [this.open(folder.slice(0, cut) || '/', O_PATH), `.${folder.slice(cut)}/${name}`];
  }

  write() {
    const isNew = this.pick([true, false]);
    const place = isNew ? this.fresh() : this.old();
    const flags = isNew
      ? O_CREAT | this.pick([O_WRONLY, 0])
      : this.pick([O_WRONLY, O_RDWR, O_TRUNC, O_WRONLY | O_CREAT | O_APPEND]);
    this.variant([
      ['open', () => [this.path(place), flags, 0o755]],
      ['openat', () => [...this.at(place), flags, 0o755]],
      ['openat2', () => [...this.at(place), words(flags, flags & O_CREAT ? 0o755 : 0, 0), 24]],
      ['creat', () => [this.path(place), 0o755]],
    ]);
    if (isNew) this.files.push(place);
  }

  writeUnnamed() {
    const file = this.open(this.pick(this.folders), O_TMPFILE | O_WRONLY);
    this.program.call('dup3', file, KNOWN_FD, 0);
    const linked = this.at(this.fresh(), true);
    if (this.pick([0, 1]))
      this.program.call('linkat', AT_FDCWD, `/proc/self/fd/${KNOWN_FD}`, ...linked, AT_SYMLINK_FOLLOW);
  }

  makeFolder() {
    const place = this.fresh();
    this.variant([
      ['mkdir', () => [this.path(place) + this.pick(['', '/']), 0o755]],
      ['mkdirat', () => [...this.at(place), 0o755]],
    ]);
    this.folders.push(place.join('/'));
  }

  makeNode() {
    const kind = this.pick([
      [S_IFIFO, 0],
      [S_IFREG, 0],
      [S_IFCHR, NULL_DEVICE],
    ]);
    this.variant([
      ['mknod', () => [this.path(this.fresh()), ...kind]],
      ['mknodat', () => [...this.at(this.fresh()), ...kind]],
    ]);
  }

  makeSocket() {
    const address = Buffer.from(`\x01\0${this.path(this.fresh()).slice(0, 100)}`, 'latin1');
    // The length ends the path, and what follows is no part of it.
    this.program.call(
      'bind',
      this.program.call('socket', 1, 1, 0),
      Buffer.concat([address, Buffer.from('/../../x')]),
      address.length,
    );
  }

  /** A link to a folder that later steps may go through, sometimes in place of an earlier one. */
  makeLink() {
    const [place, target] = [this.fresh(), this.pick(FOLDERS)];
    this.variant([
      ['symlink', () => [target, this.path(place)]],
      ['symlinkat', () => [target, ...this.at(place)]],
    ]);
    const [, replaced] = this.pick([0, 0, 1]) ? this.links.splice(this.links.indexOf(this.pick(this.links)), 1)[0] : [];
    if (replaced) this.program.call('renameat', AT_FDCWD, place.join('/'), AT_FDCWD, replaced);
    this.links.push([target, replaced ?? place.join('/')]);
    this.folders.push(target);
  }

  remove() {
    const isFolder = this.pick([true, false, false]);
    const place = isFolder
      ? this.pick([[this.pick(this.folders), 'empty'], this.pick(this.folders).split(/\/(?=[^/]*$)/)])
      : this.old();
    this.variant([
      [isFolder ? 'rmdir' : 'unlink', () => [this.path(place)]],
      ['unlinkat', () => [...this.at(place), isFolder ? AT_REMOVEDIR : 0]],
    ]);
  }

  move() {
    const [from, to, other] = [this.old(), this.fresh(), this.old()];
    const both = (target = to) => [...this.at(from), ...this.at(target, true)];
    this.variant([
      ['rename', () => [this.path(from), this.path(to, true)]],
      ['renameat', both],
      ['renameat2', () => [...both(), 1]],
      ['renameat2', () => [...both(other), 2]],
      ['link', () => [this.path(from), this.path(to, true)]],
      ['linkat', () => [...both(), this.pick([0, AT_SYMLINK_FOLLOW])]],
    ]);
    this.files.push(to);
  }

  change() {
    const { program, pick } = this;
    const place = this.old();
    const [path, at, opened] = [() => this.path(place), () => this.at(place), () => this.open(this.path(place))];
    const flags = pick([0, AT_SYMLINK_NOFOLLOW]);
    const owner = pick([
      [0, 0],
      [5, 5],
      [-1, 6],
    ]);
    const attribute = ['user.note', 'x', 1, 0];
    const withAttribute = (...args) => {
      program.call('setxattr', place.join('/'), ...attribute);
      return args;
    };
    this.variant([
      ['chmod', () => [path(), 0o750]],
      ['fchmod', () => [opened(), 0o750]],
      ['fchmodat', () => [...at(), 0o750]],
      ['fchmodat2', () => [...at(), 0o750, flags]],
      ['chown', () => [path(), ...owner]],
      ['lchown', () => [path(), ...owner]],
      ['fchown', () => [opened(), ...owner]],
      ['fchownat', () => [...at(), ...owner, flags]],
      ['fchownat', () => [this.open(path(), O_PATH), '', ...owner, AT_EMPTY_PATH]],
      ['truncate', () => [path(), 1]],
      ['utime', () => [path(), 0]],
      ['utimes', () => [path(), 0]],
      ['futimesat', () => [...at(), 0]],
      ['utimensat', () => [...at(), 0, flags]],
      ['utimensat', () => [opened(), 0, 0, 0]],
      ['setxattr', () => [path(), ...attribute]],
      ['lsetxattr', () => [path(), ...attribute]],
      ['fsetxattr', () => [opened(), ...attribute]],
      ['setxattrat', () => [...at(), flags, 'user.note', words(program.put('x'), 1), 16]],
      ['removexattr', () => withAttribute(path(), 'user.note')],
      ['lremovexattr', () => withAttribute(path(), 'user.note')],
      ['fremovexattr', () => withAttribute(opened(), 'user.note')],
      ['removexattrat', () => withAttribute(...at(), flags, 'user.note')],
      ['file_setattr', () => [...at(), words(0x80, 0, 0), 24, flags]],
      ['ioctl', () => [opened(), 0x401c5820, words(0x80, 0, 0, 0)]],
    ]);
  }
}

export const FILE_OPERATIONS = [
  ...['write', 'write', 'writeUnnamed', 'makeFolder', 'makeNode', 'makeSocket', 'makeLink'],
  ...['remove', 'move', 'move', 'change', 'change', 'change'],
];
