// The machine as the native launcher offers it. The build puts this in the place of node.ts.
import { folderOf } from '../core/oci/paths.js';
import {
  type Environment,
  type FileStatus,
  type Finished,
  kindOfMode,
  type Machine,
  type OpenMode,
} from './interface.js';
import { fromUtf8, fromUtf16, wellFormed } from './unicode.js';

/** A string, or the bytes of one that is not ASCII. */
type Text = string | ArrayBuffer;
type Fields = [
  mode: number,
  uid: number,
  gid: number,
  size: number,
  dev: number,
  ino: number,
  rdev: number,
  nlink: number,
  mtimeMs: number,
];

/** What src/entry/native defines. */
declare const host: Pick<Machine, 'pid' | 'uid' | 'euid' | 'fchown' | 'fchmod' | 'fsync' | 'close' | 'sleep'> & {
  arguments: Text[];
  settings: Text;
  /** Empty where it is not set. */
  variable(name: string): Text;
  open(path: string, mode: number, permissions: number): number;
  stat(path: string): Fields;
  lstat(path: string): Fields;
  fstat(fd: number): Fields;
  list(path: string, most: number): Text[];
  realpath(path: string): Text;
  readlink(path: string): Text;
  unlink(path: string): void;
  mkdir(path: string, permissions: number): void;
  isRunnable(path: string): boolean;
  symlink(target: string, path: string): void;
  link(existing: string, path: string): void;
  rename(from: string, to: string): void;
  read(into: Uint8Array, fd: number): number;
  write(bytes: Uint8Array, fd: number): number;
  decode(bytes: Uint8Array): Text;
  encode(text: string): ArrayBuffer;
  memoryFile(): number;
  /** A copy of a descriptor that stays open in the runtime, with a number from `least` on. */
  handOn(fd: number, least: number): number;
  run(stdin: number, stdout: number, stderr: number, words: number, ...wordsAndVariables: string[]): number;
  become(runtime: string, index: number, ...added: string[]): never;
  exit(code: number): never;
};
declare const ARCHITECTURE: string;

const MODES: OpenMode[] = ['read', 'read-no-link', 'append', 'create', 'place', 'folder'];
/** Clear of the descriptors that a caller may pass to the container. */
const FIRST_HANDED_ON = 48;

const asString = (text: Text) => (typeof text === 'string' ? text : fromUtf8(new Uint8Array(text)));
const decode = (bytes: Uint8Array) => (bytes.length ? asString(host.decode(bytes)) : '');
const encode = (text: string) => new Uint8Array(host.encode(wellFormed(text)));
const pairsOf = (lines: string[]): Environment =>
  // Of two with one name, the first counts, as it does in pass-through.c.
  Object.fromEntries(
    lines.reverse().map((line) => [line.slice(0, line.indexOf('=')), line.slice(line.indexOf('=') + 1)]),
  );

function statusOf([mode, uid, gid, size, dev, ino, rdev, nlink, mtimeMs]: Fields): FileStatus {
  return { kind: kindOfMode(mode), mode: mode & 0o7777, uid, gid, size, dev, ino, rdev, nlink, mtimeMs };
}

function mkdir(path: string, permissions: number): void {
  try {
    host.mkdir(wellFormed(path), permissions);
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === 'EEXIST' && statusOf(host.stat(wellFormed(path))).kind === 'folder') return;
    if (code !== 'ENOENT' || folderOf(path) === path) throw error;
    mkdir(folderOf(path), permissions);
    host.mkdir(wellFormed(path), permissions);
  }
}

function contentOf(fd: number): string {
  const again = host.open(`/proc/self/fd/${fd}`, 0, 0);
  const bytes = new Uint8Array(statusOf(host.fstat(fd)).size);
  const length = bytes.length && host.read(bytes, again);
  for (const one of [fd, again]) host.close(one);
  return decode(bytes.subarray(0, length));
}

/** Runs a program to its end. It has our stdin and stderr where `inherits` names them. */
function run(command: readonly string[], env: Environment, inherits: readonly number[] = []): Finished {
  const [stdin = 0, stdout = 1, stderr = 2] = [0, 1, 2].map((fd) => (inherits.includes(fd) ? fd : host.memoryFile()));
  const variables = Object.entries(env).map(([name, value = '']) => `${name}=${value}`);
  const code = host.run(stdin, stdout, stderr, command.length, ...command, ...variables);
  return {
    exitCode: code < 0 ? undefined : code,
    stdout: contentOf(stdout),
    stderr: stderr === 2 ? '' : contentOf(stderr),
  };
}

function handOn(fd: number): string {
  try {
    return `/proc/self/fd/${host.handOn(fd, FIRST_HANDED_ON)}`;
  } catch {
    // The caller's limit on open files is that low.
    return `/proc/self/fd/${host.handOn(fd, 3)}`;
  }
}

/** What only the launcher itself needs. */
export const launcher = {
  arguments: host.arguments.map(asString),
  variable: (name: string) => asString(host.variable(name)),
  settings: pairsOf(asString(host.settings).split('\n').slice(1, -1)),
  isRunnable: host.isRunnable,
  become: host.become,
  exit: host.exit,
  run,
};

function needsFullProgram(): never {
  return quickjs.defer?.() as never;
}

export const quickjs: Machine = {
  pid: host.pid,
  launcherPid: host.pid,
  uid: host.uid,
  euid: host.euid,
  architecture: ARCHITECTURE,
  fchown: host.fchown,
  fchmod: host.fchmod,
  fsync: host.fsync,
  close: host.close,
  sleep: host.sleep,
  env: {},
  program: { executable: '/proc/self/exe' },
  cwd: () => asString(host.realpath('.')),
  open: (path, mode, permissions = 0o600) => host.open(wellFormed(path), MODES.indexOf(mode), permissions),
  read: (fd, into) => host.read(into, fd),
  write: (fd, bytes) => host.write(bytes, fd),
  fstat: (fd) => statusOf(host.fstat(fd)),
  stat: (path) => statusOf(host.stat(wellFormed(path))),
  lstat: (path) => statusOf(host.lstat(wellFormed(path))),
  list: (path, most = 2 ** 32 - 1) => host.list(wellFormed(path), most).map(asString),
  realpath: (path) => asString(host.realpath(wellFormed(path))),
  readlink: (path) => asString(host.readlink(wellFormed(path))),
  symlink: (target, path) => host.symlink(wellFormed(target), wellFormed(path)),
  link: (existing, path) => host.link(wellFormed(existing), wellFormed(path)),
  rename: (from, to) => host.rename(wellFormed(from), wellFormed(to)),
  unlink: (path) => host.unlink(wellFormed(path)),
  mkdir,
  decode,
  encode,
  async sha256() {
    const { sha256 } = await import('@noble/hashes/sha2.js');
    return (text) => Array.from(sha256(encode(text)), (byte) => byte.toString(16).padStart(2, '0')).join('');
  },
  run: async (command, { env = {}, input }) => (input ? needsFullProgram() : run(command, env)),
  detach: needsFullProgram,
  loadModule: needsFullProgram,
  memoryFile(bytes) {
    const fd = host.memoryFile();
    for (let done = 0; done < bytes.length; ) done += host.write(bytes.subarray(done), fd);
    return handOn(fd);
  },
};

/** The policy's reader asks for this. */
class Decoder {
  constructor(private readonly encoding: string) {}
  decode = (bytes: Uint8Array) =>
    this.encoding === 'utf-8' ? decode(bytes) : fromUtf16(bytes, this.encoding === 'utf-16le');
}
Object.assign(globalThis, { TextDecoder: Decoder });
