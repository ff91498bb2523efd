// Apart from the spec's reader, which exec need not load.
import { check, read } from './checked.js';
import { parseJson } from './json-read.js';
import { validateProcess } from './process.generated.js';
import { processSchema } from './schema.js';
import type { Process } from './spec.js';

export function parseProcess(text: string): Process {
  return read(parseJson(text), processSchema, validateProcess);
}

export const checkProcess = (process: Process) => check(validateProcess, process);
