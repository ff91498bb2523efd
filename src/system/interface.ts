export type FileKind = 'file' | 'folder' | 'link' | 'socket' | 'block' | 'character' | 'pipe';

/** By the top four bits of a mode. */
const KINDS: Record<number, FileKind> = {
  1: 'pipe',
  2: 'character',
  4: 'folder',
  6: 'block',
  10: 'link',
  12: 'socket',
};

export const kindOfMode = (mode: number) => KINDS[mode >> 12] ?? 'file';

export interface FileStatus {
  kind: FileKind;
  /** The permission bits. */
  mode: number;
  uid: number;
  gid: number;
  size: number;
  dev: number;
  ino: number;
  rdev: number;
  nlink: number;
  mtimeMs: number;
}

export const deviceNumbers = (rdev: number) => ({
  major: (rdev >>> 8) & 0xfff,
  minor: (rdev & 0xff) | ((rdev >>> 12) & 0xfff00),
});

/**
 * No mode waits for the other end of a FIFO or takes a terminal, and only `read` follows a symbolic link. `place` and `folder`
 * open nothing, and only hold on to what has the name: anything at all, or a folder.
 */
export type OpenMode = 'read' | 'read-no-link' | 'append' | 'create' | 'place' | 'folder';

export type Environment = Record<string, string | undefined>;

export interface Finished {
  /** Missing if a signal ended it. */
  exitCode?: number;
  stdout: string;
  stderr: string;
}

export interface Machine {
  readonly pid: number;
  /** The process that goes on to be the runtime, and so has the caller's environment. */
  readonly launcherPid: number;
  readonly uid: number;
  readonly euid: number;
  /** As Node names it: `x64`, `arm64`, … */
  readonly architecture: string;
  readonly env: Environment;
  /** The JavaScript host that runs us, and the script that it was given, if we are not compiled into it. */
  readonly program: { executable: string; script?: string };
  cwd(): string;

  open(path: string, mode: OpenMode, permissions?: number): number;
  /** Both give the number of bytes that they moved. */
  read(fd: number, into: Uint8Array): number;
  write(fd: number, bytes: Uint8Array): number;
  fstat(fd: number): FileStatus;
  fchown(fd: number, uid: number, gid: number): void;
  fchmod(fd: number, permissions: number): void;
  fsync(fd: number): void;
  close(fd: number): void;

  stat(path: string): FileStatus;
  lstat(path: string): FileStatus;
  /** The first `most` names in a folder. */
  list(path: string, most?: number): string[];
  realpath(path: string): string;
  readlink(path: string): string;
  symlink(target: string, path: string): void;
  link(existing: string, path: string): void;
  rename(from: string, to: string): void;
  unlink(path: string): void;
  /** With any folders above it that are missing. */
  mkdir(path: string, permissions: number): void;

  /** UTF-8 both ways. A byte-order mark is kept. */
  decode(bytes: Uint8Array): string;
  encode(text: string): Uint8Array;
  /** Loads SHA-256, which gives its digest in hexadecimal. */
  sha256(): Promise<(text: string) => string>;
  sleep(milliseconds: number): void;

  /** Runs a program to its end. */
  run(command: readonly string[], options: { env?: Environment; input?: string }): Promise<Finished>;
  /** Starts a program that outlives us, and gives the first thing that it prints. */
  detach(command: readonly string[], options: { input: string; lendStderr: boolean }): Promise<string | undefined>;
  /** The exports of a module, in which `entitled-runc` means `library` where that is given. */
  loadModule(path: string, options: { library?: string; seconds: number }): Promise<Record<string, unknown>>;

  /**
   * Only the native launcher has these three. This one leaves the whole call to the full program, and does not return,
   * unless that is missing and only `preferred`.
   */
  defer?(need?: 'preferred'): void;
  /** The standalone executable, or else Node with the package's folder. It refuses where there is neither. */
  fullProgram?(): { executable: string; home?: string };
  /** A path at which the runtime will find `bytes`, and which needs no removing. */
  memoryFile?(bytes: Uint8Array): string;
}
