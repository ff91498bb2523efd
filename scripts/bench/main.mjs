// Measures both builds against bare runc, on a private host. Usage: npm run bench [-- [--peer PATH] [--watch-rounds N] SECTION...]
// A peer is another wrapper of runc. It is timed beside ours in the sections lifecycle, running and peer.
import { parseArgs } from 'node:util';
import { IMAGE, startDocker } from '../../integration/harness/engines.mjs';
import setUp from '../../integration/harness/global-setup.mjs';
import { privateHost } from '../../integration/harness/private-host.mjs';
import { isRoot, PROJECT } from '../../integration/harness/programs.mjs';
import { bind, runnable } from '../../integration/harness/specs.mjs';
import { imageOf, lendStock } from '../../integration/images/stock.mjs';
import { egressCosts } from './egress.mjs';
import { filterCost } from './filter.mjs';
import { guestLifecycles } from './guest.mjs';
import { mergeCost } from './merge.mjs';
import { alternate } from './timing.mjs';
import { rates, watchCosts } from './watch.mjs';

const REQUEST = 'network.user,security.confined';
/** By the runtime's name, the command that installs it. */
const BUILDS = {
  native: [`${PROJECT}/release/bin/entitle`, 'install'],
  node: [`${PROJECT}/bin/entitle`, 'install', '--sh'],
};
const POLICY = `allow = ["network.proxy", "debug"]
require = ["host.mounts.safe"]
audit-log = "/var/log/entitled-runc.jsonl"
[namespace.kube-system]
allow = ["network.admin", "host.*"]
`;
/** host.mounts.safe searches a mounted folder for an engine's socket, so one with files in it would be timed too. */
const EMPTY_FOLDER = '/run/empty';
const STAND_IN = '/run/stand-in';
const EXEC_ROUNDS = 500;
const LONGEST_REQUEST = 65_536;
const RUNTIMES = [
  '/usr/sbin/runc',
  ...Object.keys(BUILDS).map((name) => `/usr/local/libexec/entitled-runc/docker/${name}`),
];
const [RUNC, ...WRAPPERS] = RUNTIMES;

const { values, positionals: chosen } = parseArgs({
  options: { peer: { type: 'string' }, 'watch-rounds': { type: 'string', default: '41' } },
  allowPositionals: true,
});
const WATCH_ROUNDS = Number(values['watch-rounds']);
/** The native launcher as it is called by hand, which must look for runc. */
const BY_HAND = `${PROJECT}/release/bin/entitled-runc`;
const COMPARED = [...RUNTIMES, BY_HAND, ...(values.peer ? [values.peer] : [])];

if (!isRoot) {
  console.error('The benchmark starts containers and Docker, which needs root. Run: sudo npm run bench');
  process.exit(1);
}

if (!Number.isInteger(WATCH_ROUNDS) || WATCH_ROUNDS < 1) {
  console.error('--watch-rounds takes a number of rounds, such as 201.');
  process.exit(1);
}

const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const ratios = (title, [bare, ...others]) =>
  row(
    title,
    `${bare.ms.toFixed(0)} ms`,
    ...others.map(
      ({ ratio, added, margin }) =>
        `${added < 0 ? '' : '+'}${added.toFixed(added < 20 ? 1 : 0)} ±${margin.toFixed(added < 20 ? 1 : 0)} ms, ${ratio.toFixed(2)}×`,
    ),
  );

function specOf(args, scale = 1) {
  const spec = runnable('docker-default', { request: REQUEST, args });
  spec.root.path = process.env.TEST_ROOTFS;
  const { mounts, linux } = spec;
  spec.mounts = [
    ...mounts,
    ...Array.from({ length: mounts.length * (scale - 1) }, (_, n) => bind(EMPTY_FOLDER, `/mnt/${n}`)),
  ];
  linux.seccomp.syscalls = Array(scale).fill(linux.seccomp.syscalls).flat();
  return JSON.stringify(spec);
}

/** Bare runc gets the spec already enforced. A wrapper gets it fresh each time, as from an engine. */
async function writeSpecs(host, name, text) {
  host.write(`/run/${name}/1.json`, text);
  host.write(`/run/${name}/2.json`, text);
  host.write(
    `/run/${name}/0.json`,
    await host.must([`${PROJECT}/bin/entitle`, 'explain', `/run/${name}/1.json`, '--spec']),
  );
  return (index, folder = '/run/bundle') =>
    `rm -rf ${folder}; mkdir ${folder}; cp /run/${name}/${index}.json ${folder}/config.json`;
}

// The container may still be exiting when the first delete comes, as under containerd.
const lifecycle = (runtime, id = 'bench', folder = '/run/bundle') =>
  `${runtime} create --bundle ${folder} ${id}; ${runtime} start ${id}; ${runtime} delete ${id} || :; ${runtime} delete --force ${id}`;

async function startSleeper(host) {
  const fresh = await writeSpecs(host, 'long', specOf(['sleep', '100000']));
  const start = `${fresh(1, '/run/sleeper')}; ${WRAPPERS[0]} run -d -b /run/sleeper sleeper >/dev/null 2>&1`;
  await host.must(['sh', '-ec', start]);
  host.write('/run/process.json', JSON.stringify(JSON.parse(specOf(['true'])).process));
}

const exec = (runtime) => ({
  prepare: 'cp /run/process.json /run/exec.json',
  timed: `${runtime} exec -p /run/exec.json sleeper`,
});

/** With `true` for a runtime, all that is measured is ours. */
const create = (wrapper) => `env ENTITLED_RUNC_RUNTIME=/bin/true ${wrapper} create --bundle /run/bundle bench`;

const SECTIONS = {
  async lifecycle(host) {
    const fresh = await writeSpecs(host, 'short', specOf(['true']));
    ratios(
      'Lifecycle',
      await alternate(
        host,
        300,
        // The peer gets the spec that bare runc does.
        COMPARED.map((runtime, index) => ({
          prepare: fresh(runtime === values.peer ? 0 : Math.min(index, 1)),
          timed: lifecycle(runtime),
        })),
      ),
    );
  },

  async running(host) {
    await startSleeper(host);
    ratios(
      '`state`',
      await alternate(
        host,
        300,
        COMPARED.map((runtime) => ({ timed: `${runtime} state sleeper` })),
      ),
    );
    ratios('`exec --process`', await alternate(host, EXEC_ROUNDS, COMPARED.map(exec)));
    // runc's own time varies by more than any wrapper adds. Without it, a tenth of a millisecond shows.
    await host.must(['install', '-D', '/bin/true', `${STAND_IN}/runc`]);
    const withStandIn = (runtime) =>
      runtime === RUNC
        ? `${STAND_IN}/runc`
        : `${WRAPPERS.includes(runtime) ? `ENTITLED_RUNC_RUNTIME=${STAND_IN}/runc` : `PATH=${STAND_IN}:$PATH`} ${runtime}`;
    ratios('`exec --process`, with `true` for runc', await alternate(host, 300, COMPARED.map(withStandIn).map(exec)));
    await host.must([RUNC, 'delete', '--force', 'sleeper']);

    const plain = JSON.parse(specOf(['sleep', '1000']));
    host.write('/run/plain/config.json', JSON.stringify({ ...plain, annotations: {} }));
    await host.must(['sh', '-ec', `${RUNC} run -d -b /run/plain plain >/dev/null 2>&1`]);
    const variants = COMPARED.map((runtime) => ({ timed: `${runtime} exec -p /run/process.json plain` }));
    ratios('`exec --process`, no entitlements', await alternate(host, EXEC_ROUNDS, variants));
    await host.must([RUNC, 'delete', '--force', 'plain']);
  },

  /** The wrappers differ by less than a millisecond on an exec, and it takes this many rounds to rank them. */
  async peer(host) {
    if (!values.peer) return;
    await startSleeper(host);
    const [, ...ours] = await alternate(host, 4000, [values.peer, WRAPPERS[0], BY_HAND].map(exec));
    const [installed, byHand] = ours.map(({ added, margin }) => `${added.toFixed(1)} ±${margin.toFixed(1)} ms`);
    row('`exec --process`, less the peer', '', installed, '', byHand);
    await host.must([RUNC, 'delete', '--force', 'sleeper']);
  },

  /** Both go through the native launcher, with 20 files that are each a mount of their own. */
  async programs(host) {
    const files = ['busybox', ...Array.from({ length: 19 }, (_, n) => `tool-${n}`)].map((name) => `/bin/${name}`);
    for (const file of files.slice(1)) await host.must(['install', '/dev/null', process.env.TEST_ROOTFS + file]);
    const variants = ['security.fs-no-new-programs', files.map((file) => `security.fs-exec=${file}`).join()].map(
      (own, index) => {
        const spec = JSON.parse(specOf(['true']));
        spec.annotations['io.entitled-runc.entitlements'] += `,${own}`;
        host.write(`/run/programs/${index}.json`, JSON.stringify(spec));
        return {
          prepare: `rm -rf /run/bundle; mkdir /run/bundle; cp /run/programs/${index}.json /run/bundle/config.json`,
          timed: lifecycle(WRAPPERS[0]),
        };
      },
    );
    ratios('A list of 20 programs, beside `security.fs-no-new-programs` alone', await alternate(host, 300, variants));
  },

  async suggest(host) {
    const services = Object.fromEntries(
      ['nginx', 'apache', 'postgres', 'mariadb', 'redis'].map((name) => [name, { image: imageOf(name) }]),
    );
    host.write('/run/stack/compose.yaml', JSON.stringify({ services }));
    const seconds = async (...flags) => {
      const since = Date.now();
      await host.must([BUILDS.native[0], 'suggest', '/run/stack/compose.yaml', ...flags]);
      return (Date.now() - since) / 1000;
    };
    let inTurn = 0;
    for (const name of Object.keys(services)) inTurn += await seconds('--service', name);
    row(
      '`suggest` for five services, one by one and as a stack',
      `${inTurn.toFixed(0)} s`,
      `${(await seconds()).toFixed(0)} s`,
    );
  },

  async burst(host) {
    const fresh = await writeSpecs(host, 'short', specOf(['true']));
    const variants = RUNTIMES.map((runtime, index) => ({
      prepare: `for n in {1..50}; do ${fresh(index, '/run/bundle$n')}; done`,
      timed: `for n in {1..50}; do (${lifecycle(runtime, 'bench$n', '/run/bundle$n')}) & jobs[n]=$!; done; for job in \${jobs[@]}; do wait $job; done`,
    }));
    ratios('50 lifecycles at once', await alternate(host, 3, variants));
  },

  async docker(host) {
    const variants = ['runc', ...Object.keys(BUILDS)].map((name) => ({
      timed: `docker run --rm --runtime ${name} -e ENTITLED_RUNC_ENTITLEMENTS=${REQUEST} ${IMAGE} true`,
    }));
    ratios('`docker run`, end to end', await alternate(host, 21, variants));
  },

  async 'egress-start'(host) {
    for (const [title, list] of Object.entries({ addresses: '192.0.2.0/24', names: 'registry.test:443' })) {
      const flagsFor = (name) => `--runtime ${name} -e ENTITLED_RUNC_ENTITLEMENTS=network.allow=${list} ${IMAGE}`;
      const names = ['runc', ...Object.keys(BUILDS)];
      const running = names.map((name) => ({ timed: `docker run --rm ${flagsFor(name)} true` }));
      ratios(`\`docker run --rm\`, \`network.allow\` with ${title}`, await alternate(host, 31, running));
      const removing = names.map((name) => ({
        prepare: `docker run -d --name bench ${flagsFor(name)} >/dev/null`,
        timed: 'docker rm -f bench',
      }));
      ratios(`\`docker rm -f\`, \`network.allow\` with ${title}`, await alternate(host, 15, removing));
    }
  },

  /** The whole command, from its start to its end. */
  async allow(host) {
    for (const [title, added] of Object.entries({ 'an address': '192.0.2.7', 'a web site': 'https://registry.test' })) {
      const id = await host.must([
        'docker',
        'run',
        '-d',
        '--runtime=native',
        '-e',
        'ENTITLED_RUNC_ENTITLEMENTS=network.allow=none',
        IMAGE,
      ]);
      const commands = Object.values(BUILDS).map(([entitle]) =>
        [added, `--remove ${added}`].map((words) => `${entitle} allow ${id} ${words}`),
      );
      const adding = await alternate(
        host,
        21,
        commands.map(([add, remove]) => ({ prepare: `${add} >/dev/null; ${remove} >/dev/null`, timed: add })),
      );
      const removing = await alternate(
        host,
        21,
        commands.map(([add, remove]) => ({ prepare: `${add} >/dev/null`, timed: remove })),
      );
      for (const [verb, times] of Object.entries({ adding, removing }))
        row(`\`entitle allow\`, ${verb} ${title}`, '', ...times.map(({ ms }) => `${ms.toFixed(0)} ms`));
      await host.must(['docker', 'rm', '-f', id]);
    }
  },

  async planner(host) {
    await host.must(['mkdir', EMPTY_FOLDER]);
    for (const scale of [1, 10, 100]) {
      const fresh = await writeSpecs(host, 'scaled', specOf(['true'], scale));
      const times = await alternate(
        host,
        21,
        WRAPPERS.map((wrapper) => ({ prepare: fresh(1), timed: create(wrapper) })),
      );
      row(
        `Our part of \`create\`, ${scale}× the mounts and seccomp rules`,
        '',
        ...times.map(({ ms }) => `${ms.toFixed(0)} ms`),
      );
    }
    const fresh = await writeSpecs(host, 'short', specOf(['true']));
    const peaks = [];
    for (const wrapper of WRAPPERS) {
      const kilobytes = await host.must(['sh', '-ec', `${fresh(1)}; /usr/bin/time -f %M ${create(wrapper)} 2>&1`]);
      peaks.push(`${((Number(kilobytes) * 1024) / 1e6).toFixed(0)} MB`);
    }
    row('Peak memory before the runtime starts', '', ...peaks);
    const resident = await host.run(['pgrep', '--count', '--full', 'engine.cjs|libexec/entitled-runc']);
    row('Processes of ours left running', '', resident.stdout, resident.stdout);
  },

  /** An image's own variable can hold such a request. Each of its folders is missing, and so has to be made. */
  async 'long-request'(host) {
    const LISTS = { paths: (n) => `security.fs-write=/${n}`, destinations: (n) => `network.allow=n${n}` };
    for (const [title, item] of Object.entries(LISTS)) {
      for (const length of [LONGEST_REQUEST / 10, LONGEST_REQUEST]) {
        const all = Array.from({ length }, (_, n) => item(n.toString(36))).join();
        const request = all.slice(0, all.lastIndexOf(',', length));
        const spec = runnable('docker-default', { request });
        spec.mounts.push(bind('/etc/resolv.conf', '/etc/resolv.conf', 'ro'));
        host.write('/run/long.json', JSON.stringify(spec));
        const variants = WRAPPERS.map((wrapper) => ({
          prepare: 'rm -rf /run/bundle; mkdir -p /run/bundle/rootfs; cp /run/long.json /run/bundle/config.json',
          timed: create(wrapper),
        }));
        const times = (await alternate(host, 11, variants)).map(({ ms }) => `${ms.toFixed(0)} ms`);
        row(`Our part of \`create\`, ${request.split(',').length} ${title}`, '', ...times);
      }
    }
  },

  async egress(host) {
    for (const [title, ...cells] of await egressCosts(host, Object.keys(BUILDS))) row(title, ...cells);
  },

  async watch(host) {
    for (const cells of await watchCosts(host, WATCH_ROUNDS)) row(...cells);
  },

  async light(host) {
    for (const [title, ...cells] of await rates(host, WATCH_ROUNDS, '--light')) row(`${title}, with --light`, ...cells);
  },

  async merge(host) {
    row(...(await mergeCost(host)));
  },

  async apparmor() {
    ratios('Lifecycle in the AppArmor guest', await guestLifecycles(REQUEST, POLICY, lifecycle));
  },

  async filter(host) {
    // The policy would refuse the engine's socket.
    host.write('/etc/entitled-runc/policy.toml', '');
    const costs = [];
    for (const name of Object.keys(BUILDS)) costs.push(await filterCost(host, name));
    row('API filter: added latency', '', ...costs.map(({ addedMs }) => `${addedMs.toFixed(1)} ms`));
    row(
      'API filter: resident memory (not shared)',
      '',
      ...costs.map(({ resident, own }) => `${resident.toFixed(0)} MB (${own.toFixed(0)})`),
    );
  },
};

const tearDown = await setUp();
const host = await privateHost({ unified: true });
try {
  host.write('/etc/entitled-runc/policy.toml', POLICY);
  await startDocker(host, async () => {
    await lendStock(host, 'docker');
    for (const [name, command] of Object.entries(BUILDS)) await host.must([...command, 'docker', '--name', name]);
  });
  row('', 'Bare runc', 'Native launcher', 'sh and Node', 'Native, by hand', ...(values.peer ? ['Peer'] : []));
  row(...Array(COMPARED.length + 1).fill('---'));
  for (const [name, measure] of Object.entries(SECTIONS)) {
    if (!chosen.length || chosen.includes(name)) await measure(host);
  }
} finally {
  await host.stop();
  tearDown();
}
