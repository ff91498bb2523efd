// What the watcher knew that it could not see of a container. Histories store how often each happened.

export const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Each follows "It did not see". */
const GAPS = {
  path: (count: number) =>
    `where ${counted(count, 'path')} led, as a link on the way had changed, the path was too long or the container's files could not be read`,
  'file-capability': (count: number) => `the file capabilities of ${counted(count, 'program')}`,
  capability: () => 'which capabilities it used, as this kernel has no hook for that',
  light: () =>
    'writes, libraries, sockets, ports and system calls, or their denials, while the watcher ran with --light',
  'light-tcp': () => 'TLS, and lookups over TCP, which --light cannot follow before Linux 6.3',
  'light-exec': () => 'a program that was refused, which --light can follow only where the kernel takes fexit hooks',
  '32-bit': () => 'the system calls of a 32-bit program',
  io_uring: () => 'what it did through io_uring',
  'file-handle': () => 'which files it opened by handle',
  'unknown-call': () => 'what it did with a system call that is newer than this release',
  'own-port': () => 'where it sent datagrams from a port that it had chosen, which may only have been replies',
  'version-1': () => 'renames between folders, long paths, scripts and libraries, while an earlier release recorded it',
  'long-answer': (count: number) => `the end of ${counted(count, 'DNS answer')} of over 4,096 bytes`,
};

export type Gap = keyof typeof GAPS;
export type Gaps = Partial<Record<Gap, number>>;

export const ALL_GAPS = Object.keys(GAPS) as Gap[];

export const describeGap = (gap: Gap, count: number) => GAPS[gap](count);

export function addGaps(earlier: Gaps | undefined, more: Gaps): Gaps {
  const sum = { ...earlier };
  for (const gap of ALL_GAPS) if (more[gap]) sum[gap] = (sum[gap] ?? 0) + more[gap];
  return sum;
}

/** Whether any system call at all may have gone unseen. */
export const hidesCalls = (gaps: Gaps = {}) => Boolean(gaps['32-bit'] || gaps.io_uring || gaps['unknown-call']);
