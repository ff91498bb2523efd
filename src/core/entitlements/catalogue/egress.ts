import type { Edit } from '../../edits/edit.js';
import { type Destination, overlapOf, readDestination, writeDestination } from '../../edits/egress/destination.js';
import { caps } from '../../edits/process/capability-names.js';
import { define } from '../entitlement.js';
import { frozen } from '../profile.js';
import { NO_HIDDEN_SOCKETS, ORDINARY_SOCKETS } from './network.js';
import { NO_USER_NAMESPACES } from './user-namespaces.js';

/** Each is a way to send a packet that the rules would not know for the container's. */
const NO_WAY_ROUND = frozen<Edit[]>([
  { kind: 'forbid-capabilities', capabilities: caps('NET_ADMIN NET_RAW SYS_ADMIN SYS_MODULE') },
  // The kernel sends the packets of a family such as RDS in its own name.
  ORDINARY_SOCKETS,
  NO_HIDDEN_SOCKETS,
  { kind: 'read-only-cgroups' },
  // clone3 can start a process in another cgroup, and a user namespace can mount the hierarchy anew.
  ...NO_USER_NAMESPACES,
]);

const readValue = (text: string) => (text.toLowerCase() === 'none' ? 'none' : writeDestination(readDestination(text)));

const MOST_REMEMBERED = 8192;
const remembered = new Map<string, Destination>();

/** Each item of a request meets each of the policy's, and reading it costs far more than the comparison. */
function readOnce(text: string): Destination {
  if (remembered.size >= MOST_REMEMBERED) remembered.clear();
  const destination = remembered.get(text) ?? readDestination(text);
  remembered.set(text, destination);
  return destination;
}

function meet(a: string, b: string): string | undefined {
  const both = a === 'none' || b === 'none' ? undefined : overlapOf(readOnce(a), readOnce(b));
  return both && writeDestination(both);
}

export const allowing = (destinations: readonly string[]) =>
  (destinations.length ? destinations : ['none']).map((one) => `network.allow=${one}`);

export const egress = define<string>(
  'string',
  'network.allow',
  (profile, destination) => profile.edit({ kind: 'egress', destination }, ...NO_WAY_ROUND),
  {
    summary: 'Reaches only the places that it names',
    guide: {
      purpose:
        'Use it to let a container reach only this registry and that database, and repeat it for each name, address or range. Write a web site as https://NAME, so that other sites at its address stay closed. With network.allow=none it reaches nothing, and still answers its own clients.',
      breaks:
        "Any other connection is refused, and any other name is not found. Raw sockets, user namespaces and writing to /etc/hosts and /etc/resolv.conf fail. On the host's network, without nftables, or rootless, the container does not start.",
      instead: 'Add the destination that "entitle why" or the audit log names.',
    },
    example: 'pypi.org:443',
    repeats: 'allow-list',
    readValue,
    meet,
    nothing: 'network.allow=none',
  },
);
