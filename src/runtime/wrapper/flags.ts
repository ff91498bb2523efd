// The flags of the commands that the planner looks into. `long/short` are two spellings of one flag.

export interface FlagTable {
  /** By every spelling, the flag's long name and whether it takes a value. */
  get(spelling: string): { name: string; takesValue: boolean } | undefined;
  keys(): Iterable<string>;
}

/** Every call pays for this, so it searches the words and builds no map. */
function table(withValue: string, switches: string): FlagTable {
  // Newer runc also takes the global flags after the command.
  const lists = [
    {
      words: ` ${withValue.replaceAll('\n', ' ')} root log log-format rootless criu cgroup-manager log-level `,
      takesValue: true,
    },
    { words: ` ${switches} debug systemd-cgroup help/h `, takesValue: false },
  ];
  return {
    keys: () => lists.flatMap(({ words }) => words.split(/[\s/]+/).filter(Boolean)),
    get(spelling) {
      if (!/^[a-z\d-]+$/.test(spelling)) return undefined;
      for (const { words, takesValue } of lists) {
        if (words.includes(` ${spelling} `) || words.includes(` ${spelling}/`)) return { name: spelling, takesValue };
        const slash = words.indexOf(`/${spelling} `);
        if (slash >= 0) return { name: words.slice(words.lastIndexOf(' ', slash) + 1, slash), takesValue };
      }
      return undefined;
    },
  };
}

export const globalFlags = () => table('', 'version/v');

const START = 'bundle/b console-socket pidfd-socket pid-file preserve-fds';
const START_SWITCHES = 'detach/d keep no-subreaper no-pivot no-new-keyring';
const CRIU = 'image-path work-path manage-cgroups-mode empty-ns network-lock';
const CRIU_SWITCHES =
  'tcp-established tcp-close skip-in-flight tcp-skip-in-flight link-remap ext-unix-sk shell-job file-locks auto-dedup lazy-pages';

export const COMMAND_FLAGS = {
  create: () => table(START, START_SWITCHES),
  run: () => table(START, START_SWITCHES),
  restore: () => table(`${START} ${CRIU} lsm-profile lsm-mount-context`, `${START_SWITCHES} ${CRIU_SWITCHES}`),
  checkpoint: () => table(`${CRIU} parent-path page-server status-fd`, `${CRIU_SWITCHES} leave-running pre-dump`),
  exec: () =>
    table(
      `process/p env/e user/u additional-gids/g cap/c cwd console-socket pidfd-socket pid-file process-label apparmor
       preserve-fds cgroup`,
      'tty/t detach/d no-new-privs no-subreaper ignore-paused',
    ),
  update: () =>
    table(
      `resources/r memory memory-swap memory-reservation kernel-memory kernel-memory-tcp cpu-period cpu-quota cpu-burst
       cpu-share cpu-idle cpu-rt-period cpu-rt-runtime cpuset-cpus cpuset-mems pids-limit blkio-weight l3-cache-schema
       mem-bw-schema`,
      '',
    ),
};

/** These cannot loosen a container. The launcher has the same list. */
export const HARMLESS_COMMANDS = 'start state kill delete pause resume ps list events spec features help h'.split(' ');

export type Command = keyof typeof COMMAND_FLAGS;
