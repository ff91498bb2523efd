// The wrapper's only way to the machine. All else in this folder, and all of wrapper/, is built on these calls, so a
// host other than Node has just this to provide. A call that fails throws an error whose `code` names the errno.
import type { Machine } from './interface.js';
import { node } from './node.js';

export const machine: Machine = node;
