import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { family, single } from './built-in.js';
import { MASKED_IN_PROC } from './usual-paths.js';

// SYS_ADMIN could remount whatever is read-only, and mount any disk.
const forbidMounting: Edit = { kind: 'forbid-capabilities', capabilities: caps('SYS_ADMIN') };
const grantMounting: Edit = { kind: 'grant-capabilities', capabilities: caps('SYS_ADMIN') };

export const host = [
  ...family('host.devices', [
    {
      name: 'host.devices.none',
      summary: 'No volumes, and only the standard devices',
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
      // A writable /sys would be another way to write to a device.
      edits: [{ kind: 'read-only-volumes' }, { kind: 'read-only-devices' }, { kind: 'read-only-sys' }, forbidMounting],
    },
    {
      name: 'host.devices.mount',
      summary: 'Mounts filesystems and the devices that the spec gives',
      edits: [grantMounting],
    },
    {
      name: 'host.devices.admin',
      summary: 'Also every device, a writable /sys and no masked paths',
      edits: [grantMounting, { kind: 'all-devices' }, { kind: 'writable-sys' }, { kind: 'unmask-paths' }],
    },
  ]),
  ...family('host.processes', [
    {
      name: 'host.processes.none',
      summary: 'Sees only its own processes',
      edits: [{ kind: 'own-namespace', type: 'pid' }],
    },
    {
      name: 'host.processes.view',
      summary: "Reads the host's /proc at /host/proc",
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
      edits: [{ kind: 'host-namespace', type: 'pid' }],
    },
  ]),
  single({
    name: 'host.mounts.safe',
    summary: "Refuses mounts of the host's system folders and engine sockets",
    edits: [{ kind: 'refuse-unsafe-mounts' }],
  }),
];
