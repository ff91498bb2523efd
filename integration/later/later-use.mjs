// Runs a workload of workloads.mjs on a private host, and what its users do later.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { lendStore } from '../harness/image-stores.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { must, PROJECT } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { userHost } from '../harness/user-host.mjs';
import { startWorld } from '../world/world.mjs';
import { imageOf, UNDER_PODMAN, WORKLOADS } from './workloads.mjs';

const IMAGES = `${PROJECT}/integration/later/images`;

export const LATER_HOST = [...PRIVATE_HOST, 'base', 'vault', 'flock'];

/** Gives the host's engines the images. They are built once, by whichever test comes first. */
async function lendImages(host, engines) {
  const hash = readdirSync(IMAGES).reduce(
    (sum, name) => sum.update(readFileSync(`${IMAGES}/${name}`)),
    createHash('sha256').update(UNDER_PODMAN.join()),
  );
  const stores = rootPath(`later-${hash.digest('hex').slice(0, 12)}`);
  await must(['flock', rootPath('later.lock'), process.execPath, `${IMAGES}/build.mjs`, stores], { env: process.env });
  for (const engine of engines) await lendStore(host, stores, engine);
}

export async function laterHost(options = {}) {
  const engines = ['docker', ...(options.withPodman ? ['podman'] : [])];
  let queries;
  const before = async (host) => {
    [queries] = await Promise.all([startWorld(host), lendImages(host, engines)]);
  };
  return { ...(await userHost({ ...options, before })), queries };
}

/** Two workloads publish a port that they never listen on, and a first trial waits half of its time for that. */
export const TRIAL_SECONDS = 40;

const FUNCTIONS = `
x() { $E exec $N "$@"; }
client() { $E run --rm --cgroup-parent $CGROUP --network host --user 0 --entrypoint "" -v $D:/own $IMAGE "$@"; }
address() { AT=$($E inspect -f '{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}' $N 2>/dev/null) || :; }
restart() { $E restart $N; address; }
soon() {
  end=$((SECONDS + \${PATIENCE:-40}))
  until "$@"; do [ $SECONDS -lt $end ] && [ "$($E inspect -f {{.State.Running}} $N)" = true ] || return 1; sleep 0.5; done
}`;

/** `container` is its name, by which its history goes. */
export function workloadOn(host, name, { engine = 'docker', container = name } = {}) {
  const { flags, args = '', setup = ':', steps } = WORKLOADS[name];
  const folder = `/srv/${engine}-${container}`;
  const env = { E: engine, N: container, D: folder, IMAGE: imageOf(name), CGROUP: host.cgroup };
  const shell = (script, more) =>
    host.run(['bash', '-ec', `${FUNCTIONS}\n${script}`], { env: { ...env, ...more }, all: true });
  const remove = () => shell('$E kill $N || :; $E rm -fv $N || :; $E volume rm -f $N-data || :; rm -rf $D');
  const forPodman = engine === 'podman' ? `--cgroup-parent ${host.cgroup} ${WORKLOADS[name].podmanFlags ?? ''} ` : '';
  const written = `${engine} run ${forPodman}--name $N ${flags} $IMAGE ${args}`;
  const line = written.replace(/\$(N|D|IMAGE)\b/g, (_, key) => env[key]);

  async function prepare() {
    await remove();
    const { failed, all } = await shell(`mkdir -p $D; cd $D; ${setup}`);
    if (failed) throw new Error(all);
  }

  return {
    line,
    shell,
    prepare,
    remove,
    isJob: flags.includes('--rm'),
    /** What `entitle` answers, given its own words and then the run command. */
    async ask(words) {
      await prepare();
      const { stdout, all } = await shell(`entitle ${words} --json --timeout ${TRIAL_SECONDS} -- ${line}`);
      return { said: all, ...JSON.parse(stdout || '{}') };
    },
    /** Starts it by `given`, takes each step, and stops it. Returns the steps that failed, with what they said. */
    async use(given = line, { only = Object.keys(steps), atStart, whileRunning } = {}) {
      await prepare();
      const started = this.isJob ? {} : await shell(given);
      if (started.failed) return [`starts: ${started.all}`];
      await atStart?.();
      const failed = [];
      for (const step of only) {
        const { exitCode, all } = await shell(`address; ${steps[step]}`, { LINE: given });
        if (exitCode !== 0) failed.push(`${step}: ${all.slice(-300)}`);
      }
      await whileRunning?.();
      if (!this.isJob) await shell('$E stop -t 5 $N');
      return failed;
    },
  };
}
