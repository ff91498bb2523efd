import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { AF_UNIX } from '../../edits/seccomp/address-families.js';
import { IO_URING_CALLS } from '../../edits/seccomp/syscall-names.js';
import { family } from './built-in.js';

const ALL_FOUR = caps('NET_ADMIN NET_RAW NET_BIND_SERVICE NET_BROADCAST');

const unixOnly = (name: string): Edit => ({
  kind: 'deny-syscall-when',
  name,
  args: [{ index: 0, value: AF_UNIX, op: 'SCMP_CMP_NE' }],
});

/** Each other family is kernel code that few have read, and AF_VSOCK bypasses network namespaces. */
export const ORDINARY_SOCKETS: Edit = { kind: 'socket-families', families: ['unix', 'inet', 'inet6', 'netlink'] };

// io_uring opens sockets without a system call that seccomp could see.
export const NO_HIDDEN_SOCKETS: Edit = { kind: 'deny-syscalls', names: [...IO_URING_CALLS, 'socketcall'] };

export const network = family('network', { danger: 1, stops: ['shared-network'] }, [
  {
    name: 'network.none',
    summary: 'No network: Unix sockets only',
    search: { stops: ['shared-network', 'clients'] },
    guide: {
      purpose: 'Use it for a job that only computes or works on files. Unix sockets still work.',
      breaks:
        'No IP socket opens, not even to localhost. A 32-bit x86 program that uses socketcall loses Unix sockets too.',
      instead: 'Use network.user if the container talks to anything over TCP or UDP.',
    },
    edits: [
      { kind: 'own-namespace', type: 'network' },
      // Docker adds eth0 even to a fresh namespace, so the promise rests on these.
      unixOnly('socket'),
      unixOnly('socketpair'),
      NO_HIDDEN_SOCKETS,
      { kind: 'forbid-capabilities', capabilities: ALL_FOUR },
      { kind: 'mask-paths', paths: ['/proc/sys/net', '/sys/class/net'] },
    ],
  },
  {
    name: 'network.user',
    summary: 'Ordinary TCP and UDP, on ports from 1024',
    search: { stops: ['shared-network', 'low-ports'] },
    guide: {
      purpose: 'Use it for a client, or for a server that listens on a high port.',
      breaks:
        "Listening below port 1024 fails, and a program with the file capability for that does not start at all. What fails under network.server fails here too. A spec that asks for the host's network gets an empty one of its own.",
      instead: 'Use network.server for low ports or such a program, and network.proxy for raw sockets.',
    },
    edits: [
      { kind: 'leave-host-namespace', type: 'network' },
      // Docker lowers the boundary to 0, which would make the capability needless.
      { kind: 'reserve-low-ports' },
      { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN NET_RAW NET_BIND_SERVICE') },
      ORDINARY_SOCKETS,
      NO_HIDDEN_SOCKETS,
    ],
  },
  {
    name: 'network.server',
    summary: 'Ordinary TCP and UDP, on any port',
    guide: {
      purpose:
        'Use it for a server that listens on a port below 1024, such as nginx on 80, or whose program has the file capability for that.',
      breaks:
        "Raw sockets, every socket family but Unix, IPv4, IPv6 and netlink, io_uring and changes to interfaces or firewalls fail, and so do the sockets of a 32-bit x86 program that uses socketcall. A spec that asks for the host's network gets an empty one of its own.",
      instead: 'Use network.proxy for raw sockets.',
    },
    edits: [
      { kind: 'leave-host-namespace', type: 'network' },
      { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN NET_RAW') },
      ORDINARY_SOCKETS,
      NO_HIDDEN_SOCKETS,
    ],
  },
  {
    name: 'network.proxy',
    summary: 'Also raw sockets and broadcast',
    guide: {
      purpose:
        'Use it for a proxy, a DHCP server or a monitor that needs raw sockets or broadcast, also as a user other than root.',
      breaks:
        "Changes to interfaces, routes and firewalls fail. A spec that asks for the host's network gets an empty one of its own.",
      instead: 'Use network.admin if the container configures its network.',
    },
    edits: [
      { kind: 'leave-host-namespace', type: 'network' },
      { kind: 'grant-capabilities', capabilities: caps('NET_BIND_SERVICE NET_RAW NET_BROADCAST') },
      { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN') },
    ],
  },
  {
    name: 'network.admin',
    summary: 'Also configures interfaces, routes and firewalls',
    guide: {
      purpose: "Use it for a VPN, a firewall or a cluster's network agent.",
      breaks: "Nothing breaks, but on the host's network the container controls that network.",
      instead: 'Use network.proxy if it only sends and captures packets.',
    },
    edits: [{ kind: 'grant-capabilities', capabilities: ALL_FOUR }],
  },
]);
