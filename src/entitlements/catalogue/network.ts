import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { IO_URING_CALLS } from '../../edits/seccomp/syscall-names.js';
import { family } from './built-in.js';

const AF_UNIX = 1;
const ALL_FOUR = caps('NET_ADMIN NET_RAW NET_BIND_SERVICE NET_BROADCAST');

const unixOnly = (name: string): Edit => ({
  kind: 'deny-syscall-when',
  name,
  args: [{ index: 0, value: AF_UNIX, op: 'SCMP_CMP_NE' }],
});

export const network = family('network', [
  {
    name: 'network.none',
    summary: 'No network: Unix sockets only',
    edits: [
      { kind: 'own-namespace', type: 'network' },
      // Docker adds eth0 even to a fresh namespace, so the promise rests on these.
      unixOnly('socket'),
      unixOnly('socketpair'),
      // io_uring opens sockets without a system call that seccomp could see.
      { kind: 'deny-syscalls', names: [...IO_URING_CALLS, 'socketcall'] },
      { kind: 'forbid-capabilities', capabilities: ALL_FOUR },
      { kind: 'mask-paths', paths: ['/proc/sys/net', '/sys/class/net'] },
    ],
  },
  {
    name: 'network.user',
    summary: 'Ordinary TCP and UDP, on ports from 1024',
    edits: [
      { kind: 'leave-host-namespace', type: 'network' },
      // Docker lowers the boundary to 0, which would make the capability needless.
      { kind: 'reserve-low-ports' },
      { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN NET_RAW NET_BIND_SERVICE') },
    ],
  },
  {
    name: 'network.proxy',
    summary: 'Also low ports, raw sockets and broadcast',
    edits: [
      { kind: 'leave-host-namespace', type: 'network' },
      { kind: 'grant-capabilities', capabilities: caps('NET_BIND_SERVICE NET_RAW NET_BROADCAST') },
      { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN') },
    ],
  },
  {
    name: 'network.admin',
    summary: 'Also configures interfaces, routes and firewalls',
    edits: [{ kind: 'grant-capabilities', capabilities: ALL_FOUR }],
  },
]);
