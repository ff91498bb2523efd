import { caps } from '../../edits/process/capability-names.js';
import { single } from './built-in.js';

export const debug = single({
  name: 'debug',
  summary: 'Debuggers and tracers work',
  edits: [
    { kind: 'grant-capabilities', capabilities: caps('SYS_PTRACE') },
    // gdb turns off address randomisation with it.
    { kind: 'allow-syscalls', names: ['personality'] },
  ],
});
