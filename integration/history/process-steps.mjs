// Running programs, loading libraries, and using capabilities and unusual calls. `files` is a FileSteps.
import { AT_FDCWD } from './file-steps.mjs';
import { words } from './program.mjs';

const [PROT_READ, PROT_EXEC, MAP_PRIVATE, AT_EMPTY_PATH, O_WRONLY_CREAT] = [1, 4, 2, 0x1000, 0o101];

/** Copies a program of the image to the descriptor that `open` gives. */
function copyTo(program, open) {
  const copy = open();
  program.call('sendfile', copy, program.call('openat', AT_FDCWD, '/bin/tiny', 0), 0, 1 << 24);
  return copy;
}

/** A program or a script of the image's, or one that the container has just written. */
function runnable(files) {
  const { program, pick } = files;
  if (pick([0, 1])) return [pick(files.folders), pick(['program', 'script'])];
  const place = files.fresh();
  program.call(
    'close',
    copyTo(program, () => files.open(place.join('/'), O_WRONLY_CREAT)),
  );
  return place;
}

const inMemory = (program) => copyTo(program, () => program.call('memfd_create', 'program', 0));

function run(files) {
  const { program, pick } = files;
  const place = runnable(files);
  const args = [words(program.put('program'), 0), 0];
  program.inChild(() =>
    files.variant([
      ['execve', () => [files.path(place), ...args]],
      ['execve', () => [pick(['/bin/setuid', '/bin/tiny']), ...args]],
      ['execveat', () => [...files.at(place), ...args, 0]],
      ['execveat', () => [files.open(files.path(place)), '', ...args, AT_EMPTY_PATH]],
      ['execveat', () => [inMemory(program), '', ...args, AT_EMPTY_PATH]],
    ]),
  );
}

function load(files) {
  const { program, pick } = files;
  const file = pick([0, 0, 1]) ? inMemory(program) : files.open(files.path(runnable(files)));
  const map = (protection) => program.call('mmap', 0, 4096, protection, MAP_PRIVATE, file, 0);
  if (pick([0, 1])) return map(PROT_READ | PROT_EXEC);
  return program.call(pick(['mprotect', 'pkey_mprotect']), map(PROT_READ), 4096, PROT_READ | PROT_EXEC, -1);
}

function usePrivilege(files) {
  const { program } = files;
  program.inChild(() =>
    files.variant([
      ...['setuid', 'setgid'].map((name) => [name, () => [5]]),
      ...['setreuid', 'setregid'].map((name) => [name, () => [-1, 5]]),
      ...['setresuid', 'setresgid'].map((name) => [name, () => [5, 5, 5]]),
      ['setgroups', () => [1, words(5)]],
      ['chroot', () => ['/srv']],
      ['prctl', () => [24, 0]],
      ['personality', () => [0]],
      ['unshare', () => [0x10000000]],
      ['ptrace', () => [0]],
      ['keyctl', () => [0, -2, 1]],
      ['process_vm_readv', () => [program.call('getpid'), 0, 0, 0, 0, 0]],
      ['openat', () => [AT_FDCWD, '/opt/tool/foreign', 1]],
    ]),
  );
}

export const PROCESS_OPERATIONS = [run, run, load, usePrivilege, usePrivilege];
