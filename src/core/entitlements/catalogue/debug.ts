import { caps } from '../../edits/process/capability-names.js';
import { single } from './built-in.js';

export const debug = single({
  name: 'debug',
  summary: 'Debuggers and tracers work',
  search: { danger: 3 },
  guide: {
    purpose: 'Use it to run gdb, strace or a profiler on any process in the container.',
    breaks:
      'Nothing breaks, but every process in the container can read and change the memory of every other. It conflicts with security.confined.',
    instead: 'Leave it out in production.',
  },
  edits: [
    { kind: 'grant-capabilities', capabilities: caps('SYS_PTRACE') },
    // gdb turns off address randomisation with it.
    { kind: 'allow-syscalls', names: ['personality'] },
  ],
});
