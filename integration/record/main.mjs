// Records what trials and the watcher see of each workload, with the advisor's answers, for test/advisor to replay.
// Usage: node integration/record/main.mjs [NAME...]
import { rmSync } from 'node:fs';
import { build } from 'esbuild';
import { saveRecordings } from '../../test/support/recordings.mjs';
import setUp from '../harness/global-setup.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { stockHost } from '../harness/stock-host.mjs';
import { startWatcher } from '../harness/watcher.mjs';
import { imageOf, STOCK, wholeJob } from '../images/stock.mjs';
import { laterHost, workloadOn } from '../later/later-use.mjs';
import { WORKLOADS } from '../later/workloads.mjs';

/** Beside the command's own code, as the probe is found from there. */
const RECORDER = `${PROJECT}/dist/recorder.mjs`;
const TIGHT = 'network.allow=none,network.user,security.confined,security.fs-no-new-programs,security.keep=none';

const wanted = process.argv.slice(2);

async function ask(host, ...words) {
  return JSON.parse(await host.must(['node', RECORDER, ...words]));
}

async function ofLater(host, name) {
  const { tight } = WORKLOADS[name];
  const workload = workloadOn(host, name);
  const suggest = async (how) => {
    await workload.prepare();
    const { stdout, all, failed } = await workload.shell(`node ${RECORDER} ${how} ${workload.line}`);
    if (failed) throw new Error(all);
    return JSON.parse(stdout);
  };
  const cases = { trials: await suggest('trials'), plain: await suggest('plain') };
  const failed = await workload.use();
  if (failed.length) throw new Error(`${name} fails without entitlements: ${failed}`);
  cases.forecast = await ask(host, 'forecast', name, TIGHT);
  cases.history = await suggest('history');
  cases.node = await suggest('node');
  await workload.remove();
  if (!tight) return cases;

  const held = workloadOn(host, name, { container: `tight-${name}` });
  const whileRunning = async () => {
    cases.why = await ask(host, 'why', `tight-${name}`);
  };
  await held.use(held.line.replace(' run ', ` run --runtime entitled-runc --annotation ${REQUEST}=${tight} `), {
    whileRunning,
  });
  await held.remove();
  return cases;
}

async function ofStock(host, name) {
  const line = ['docker', 'run', '--name', name, imageOf(name)];
  const cases = { trials: await ask(host, 'trials', ...line), tightest: await ask(host, 'tightest', ...line) };
  await wholeJob(host, ['docker'], name, line);
  return { ...cases, forecast: await ask(host, 'forecast', name, TIGHT), history: await ask(host, 'history', ...line) };
}

async function recordSuite(suite, workloads, startHost, record) {
  const names = Object.keys(workloads).filter((name) => !wanted.length || wanted.includes(name));
  if (!names.length) return;
  const host = await startHost();
  const inTurn = async () => {
    for (let name = names.shift(); name; name = names.shift()) {
      saveRecordings(`${suite}-${name}`, await record(host, name));
      console.log(`recorded ${name}`);
    }
  };
  try {
    await startWatcher(host);
    await Promise.all([inTurn(), inTurn()]);
  } finally {
    await host.stop();
  }
}

const unknown = wanted.find((name) => !WORKLOADS[name] && !STOCK[name]);
if (unknown) {
  console.error(`There is no workload ${unknown}. Name some of: ${Object.keys({ ...WORKLOADS, ...STOCK }).join(' ')}`);
  process.exit(2);
}
await build({
  entryPoints: [`${PROJECT}/integration/record/on-host.mjs`],
  outfile: RECORDER,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
});
const tearDown = await setUp();
try {
  await recordSuite('later', WORKLOADS, laterHost, ofLater);
  await recordSuite('stock', STOCK, stockHost, ofStock);
} finally {
  tearDown();
  rmSync(RECORDER);
}
