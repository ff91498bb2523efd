// The machine as Node and Bun offer it. A module that not every start needs is loaded where it is used.
import * as fs from 'node:fs';
import { type FileStatus, kindOfMode, type Machine } from './interface.js';

const { O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
/** Node has no name for it. */
const O_PATH = 0o10000000;

const OPEN_FLAGS = {
  read: O_RDONLY,
  'read-no-link': O_RDONLY | O_NOFOLLOW,
  append: O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW,
  create: O_WRONLY | O_CREAT | O_EXCL,
  place: O_PATH | O_NOFOLLOW,
  folder: O_PATH | O_NOFOLLOW | O_DIRECTORY,
};

function statusOf({ mode, uid, gid, size, dev, ino, rdev, nlink, mtimeMs }: fs.Stats): FileStatus {
  return { kind: kindOfMode(mode), mode: mode & 0o7777, uid, gid, size, dev, ino, rdev, nlink, mtimeMs };
}

function list(path: string, most?: number): string[] {
  if (most === undefined) return fs.readdirSync(path);
  const folder = fs.opendirSync(path);
  const names: string[] = [];
  try {
    for (let entry = folder.readSync(); entry && names.length < most; entry = folder.readSync()) names.push(entry.name);
  } finally {
    folder.closeSync();
  }
  return names;
}

let isLibraryOffered = false;

/** A plugin in /etc has no node_modules in which to find the library. */
async function offerLibrary(url: string): Promise<void> {
  if (isLibraryOffered) return;
  isLibraryOffered = true;
  const { register } = await import('node:module');
  const hook = `export const resolve = (name, context, next) => next(name === 'entitled-runc' ? ${JSON.stringify(url)} : name, context)`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
}

export const node: Machine = {
  pid: process.pid,
  launcherPid: process.ppid,
  uid: process.getuid?.() ?? 0,
  euid: process.geteuid?.() ?? 0,
  architecture: process.arch,
  env: process.env,
  program: { executable: process.execPath, script: 'bun' in process.versions ? undefined : (process.argv[1] ?? '') },
  cwd: () => process.cwd(),

  open: (path, mode, permissions = 0o600) => fs.openSync(path, OPEN_FLAGS[mode] | O_NONBLOCK | O_NOCTTY, permissions),
  read: (fd, into) => fs.readSync(fd, into, 0, into.length, null),
  write: (fd, bytes) => fs.writeSync(fd, bytes),
  fstat: (fd) => statusOf(fs.fstatSync(fd)),
  fchown: fs.fchownSync,
  fchmod: fs.fchmodSync,
  fsync: fs.fsyncSync,
  close: fs.closeSync,

  stat: (path) => statusOf(fs.statSync(path)),
  lstat: (path) => statusOf(fs.lstatSync(path)),
  list,
  realpath: (path) => fs.realpathSync.native(path),
  readlink: (path) => fs.readlinkSync(path),
  symlink: fs.symlinkSync,
  link: fs.linkSync,
  rename: fs.renameSync,
  unlink: fs.unlinkSync,
  mkdir: (path, mode) => void fs.mkdirSync(path, { recursive: true, mode }),

  decode: (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString(),
  encode: (text) => Buffer.from(text),
  async sha256() {
    const { createHash } = await import('node:crypto');
    return (text) => createHash('sha256').update(text).digest('hex');
  },
  sleep: (milliseconds) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds),

  // Not execa: every health check comes this way, and loading it would double the cost.
  async run([program = '', ...args], { env, input = '' }) {
    const { spawnSync } = await import('node:child_process');
    const { status, stdout, stderr, error } = spawnSync(program, args, {
      env,
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
      ...(input ? { input } : { stdio: ['ignore', 'pipe', 'pipe'] }),
    });
    if (error && status === null) throw error;
    return { exitCode: status ?? undefined, stdout, stderr };
  },

  async detach([program = '', ...args], { input, lendStderr }) {
    const { spawn } = await import('node:child_process');
    const stderr = lendStderr ? 'inherit' : 'ignore';
    const child = spawn(program, args, { detached: true, env: {}, stdio: ['pipe', 'pipe', stderr] });
    child.stdin?.on('error', () => {}).end(input);
    return new Promise((resolve, reject) => {
      child.stdout?.once('data', (answer) => resolve(String(answer)));
      child.on('error', reject).on('close', () => resolve(undefined));
    });
  },

  async loadModule(path, { library, seconds }) {
    const { pathToFileURL } = await import('node:url');
    if (library) await offerLibrary(pathToFileURL(library).href);
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(reject, seconds * 1000, new Error(`it did not load in ${seconds} seconds`));
    });
    return Promise.race([import(pathToFileURL(path).href), late]).finally(() => clearTimeout(timer));
  },
};
