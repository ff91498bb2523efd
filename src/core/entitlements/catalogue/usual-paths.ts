// What Docker, containerd and runc's own template hide or protect between them.

export const MASKED_IN_PROC = ['acpi', 'asound', 'kcore', 'keys', 'latency_stats', 'sched_debug', 'scsi']
  .concat('timer_list', 'timer_stats', 'interrupts')
  .map((name) => `/proc/${name}`);

export const MASKED_PATHS = [...MASKED_IN_PROC, '/sys/firmware', '/sys/devices/virtual/powercap'];

export const READ_ONLY_PATHS = ['/proc/bus', '/proc/fs', '/proc/irq', '/proc/sys', '/proc/sysrq-trigger'];
