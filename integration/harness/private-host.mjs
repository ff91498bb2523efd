// A host within the host, made of namespaces. Ending its first process ends every daemon and container in it.
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname } from 'node:path';
import { must, PROJECT, run, until } from './programs.mjs';
import { CACHE, ENGINES_ROOT, OWN_ENGINES, rootPath } from './roots.mjs';

export const PRIVATE_HOST = ['root', 'runc', 'busybox', 'gcc', 'unshare', 'nsenter', ENGINES_ROOT];

const ENV = {
  PATH: '/usr/local/bin:/usr/sbin:/usr/bin',
  HOME: '/root',
  ENTITLED_RUNC_NODE: undefined,
};

function removeCgroup(folder) {
  if (!existsSync(folder)) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) removeCgroup(`${folder}/${entry.name}`);
  }
  rmdirSync(folder);
}

/**
 * `sharesNetwork` is for a build that must reach package mirrors. Its engine must then make no bridge.
 * `unified` keeps cgroup v2 on a machine with both versions, which network.allow needs and crun refuses.
 */
export async function privateHost({ sharesNetwork = false, unified = false } = {}) {
  const folder = mkdtempSync(`${tmpdir()}/er-host-`);
  chmodSync(folder, 0o755);
  mkdirSync(`${folder}/layers`);
  const namespaces = ['--mount', '--pid', '--uts', '--ipc', ...(sharesNetwork ? [] : ['--net'])];
  const script = `${PROJECT}/integration/harness/private-host.sh`;
  const holder = run(
    [
      'unshare',
      ...namespaces,
      '--fork',
      '--kill-child',
      '--mount-proc',
      script,
      rootPath(ENGINES_ROOT),
      `${folder}/layers`,
      process.execPath,
      tmpdir(),
      PROJECT,
      CACHE,
      ...(OWN_ENGINES ? [OWN_ENGINES] : []),
    ],
    { env: { KEEP_UNIFIED: unified ? 'yes' : '', OWN_ENGINES: OWN_ENGINES ?? '' } },
  );
  await Promise.race([once(holder.stdout, 'data'), holder.then(({ stderr }) => Promise.reject(new Error(stderr)))]);
  const pid = readFileSync(`/proc/${holder.pid}/task/${holder.pid}/children`, 'utf8').trim();
  const enter = ['nsenter', '--target', pid, ...namespaces, '--'];
  const inside = (path) => `/proc/${pid}/root${path}`;
  const withEnv = (options) => ({ ...options, env: { ...ENV, ...options?.env } });
  let daemons = 0;
  const cgroup = `/${basename(folder)}`;

  return {
    ...{ unified, folder, cgroup, enter, inside },
    run: (command, options) => run([...enter, ...command], withEnv(options)),
    must: (command, options) => must([...enter, ...command], withEnv(options)),
    read: (path) => readFileSync(inside(path), 'utf8'),
    write(path, content, mode = 0o644) {
      mkdirSync(dirname(inside(path)), { recursive: true });
      writeFileSync(inside(path), content, { mode });
    },
    /** Starts a daemon, and waits until `probe` succeeds. */
    async daemon(command, probe) {
      const log = `${folder}/daemon-${++daemons}.log`;
      void this.run(['sh', '-c', 'exec "$@" >"$0" 2>&1', log, ...command]);
      await until(command.join(' '), async () => !(await this.run(probe)).failed).catch((error) => {
        throw new Error(`${error.message}:\n${readFileSync(log, 'utf8').slice(-3000)}`);
      });
    },
    async stop() {
      process.kill(Number(pid), 'SIGKILL');
      await holder;
      const hierarchies = ['', ...readdirSync('/sys/fs/cgroup')].map((name) => `/sys/fs/cgroup/${name}${cgroup}`);
      hierarchies.forEach(removeCgroup);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
