import { Refusal } from '../core/oci/refusal.js';
import { cannot, readAll, readRegular, textOf, withOpen } from './files.js';
import { statusAt } from './lookup.js';
import { machine } from './machine.js';

const PATIENCE_MS = 5000;

/** A file that the caller names for one call. It may be a pipe, as a shell's `<(…)` makes, and is read once. */
export function readInputFile(path: string): string {
  if (statusAt(path)?.kind !== 'pipe') return textOf(readRegular(path));
  const readPipe = (fd: number) => {
    // A FIFO that nobody has opened for writing yet reads as empty.
    for (let waited = 0; waited < PATIENCE_MS; waited += 20) {
      const bytes = readAll(fd, path);
      if (bytes.length) return machine.decode(bytes);
      machine.sleep(20);
    }
    throw new Refusal(`nothing came from the pipe ${path} in ${PATIENCE_MS / 1000} seconds. Start its writer first`);
  };
  try {
    return withOpen(path, 'read', readPipe);
  } catch (error) {
    throw cannot('read', path, error);
  }
}
