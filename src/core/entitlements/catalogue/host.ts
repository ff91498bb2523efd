import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { family, single } from './built-in.js';
import { MASKED_IN_PROC } from './usual-paths.js';

// SYS_ADMIN could remount whatever is read-only, and mount any disk.
const forbidMounting: Edit = { kind: 'forbid-capabilities', capabilities: caps('SYS_ADMIN') };
const grantMounting: Edit = { kind: 'grant-capabilities', capabilities: caps('SYS_ADMIN') };

export const host = [
  ...family('host.devices', { danger: 5, stops: ['storage'] }, [
    {
      name: 'host.devices.none',
      summary: 'No volumes, and only the standard devices',
      guide: {
        purpose: "Use it for a container that needs none of the host's data or hardware.",
        breaks: 'A container with a volume does not start, and added devices are gone.',
        instead: 'Use host.devices.view to keep them for reading.',
      },
      edits: [
        { kind: 'refuse-volumes' },
        { kind: 'standard-devices' },
        { kind: 'read-only-sys' },
        { kind: 'mask-paths', paths: ['/proc/kcore'] },
        forbidMounting,
      ],
    },
    {
      name: 'host.devices.view',
      summary: 'Volumes and added devices are read-only',
      guide: {
        purpose: "Use it for a container that reads the host's data and must never change it.",
        breaks:
          'Writing to a volume or an added device fails, and a mount inside a volume needs its mount point to be there already.',
        instead: 'Leave it out, and mount single volumes with :ro, if the container writes to some.',
      },
      // A writable /sys would be another way to write to a device.
      edits: [{ kind: 'read-only-volumes' }, { kind: 'read-only-devices' }, { kind: 'read-only-sys' }, forbidMounting],
    },
    {
      name: 'host.devices.mount',
      summary: 'Mounts filesystems and the devices that the spec gives',
      guide: {
        purpose: 'Use it for a container that mounts filesystems, such as a FUSE client or a storage driver.',
        breaks: 'Nothing breaks, but the capability that mounting needs makes the container root on the host.',
        instead: 'Mount on the host and pass the result in as a volume, where you can.',
      },
      edits: [grantMounting],
    },
    {
      name: 'host.devices.admin',
      summary: 'Also every device, a writable /sys and no masked paths',
      guide: {
        purpose: "Use it for a container that manages the host's hardware, in place of --privileged.",
        breaks: 'Nothing breaks, but the container is root on the host.',
        instead: 'Pass single devices with --device, where you can.',
      },
      edits: [grantMounting, { kind: 'all-devices' }, { kind: 'writable-sys' }, { kind: 'unmask-paths' }],
    },
  ]),
  ...family('host.processes', { danger: 4 }, [
    {
      name: 'host.processes.none',
      summary: 'Sees only its own processes',
      search: { needsNoTrial: true, stops: ['other-processes'] },
      guide: {
        purpose: 'Use it to make sure that a container cannot see or signal any process but its own.',
        breaks: 'The container leaves a shared process namespace, as --pid=host or shareProcessNamespace gives it.',
        instead: "Use host.processes.view if it only reads about the host's processes.",
      },
      edits: [{ kind: 'own-namespace', type: 'pid' }],
    },
    {
      name: 'host.processes.view',
      summary: "Reads the host's /proc at /host/proc",
      guide: {
        purpose: "Use it for a monitoring agent that lists the host's processes. Point the agent at /host/proc.",
        breaks: 'The container cannot signal those processes. It can read all their command lines.',
        instead: 'Use host.processes.admin if it must signal them.',
      },
      edits: [
        { kind: 'own-namespace', type: 'pid' },
        { kind: 'host-proc' },
        // Even where the spec leaves its own /proc bare.
        { kind: 'mask-paths', paths: MASKED_IN_PROC.map((path) => `/host${path}`) },
      ],
    },
    {
      name: 'host.processes.admin',
      aliases: ['host.processes.all'],
      summary: "Shares the host's process namespace",
      guide: {
        purpose: "Use it for a supervisor or a profiler that acts on the host's processes.",
        breaks:
          "Nothing breaks, but the container can signal the host's processes, and with debug it is root on the host.",
        instead: 'Use host.processes.view if it only reads.',
      },
      edits: [{ kind: 'host-namespace', type: 'pid' }],
    },
  ]),
  single({
    name: 'host.mounts.safe',
    summary: "Refuses mounts of the host's system folders and engine sockets",
    search: { needsNoTrial: true },
    guide: {
      purpose:
        "Use it, usually in the policy's require, to keep mounts that would hand over the host out of every container.",
      breaks:
        "A container does not start if it mounts /, /etc, /usr, /dev or the like, root's keys, or an engine's socket. Nor does one that could write to what root runs, such as cron's spool, or to an engine's data outside its volumes.",
      instead:
        'Mount a copy of the files that the container needs, or make the mount read-only where the refusal says so.',
    },
    edits: [{ kind: 'refuse-unsafe-mounts' }],
  }),
];
