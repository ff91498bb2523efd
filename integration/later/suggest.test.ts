// The two scores of an answer: whether it survives what people do with a workload later, and what it does to an intruder.

import { afterAll, beforeAll, expect, test } from 'vitest';
import { isWithin } from '../../src/core/oci/paths.js';
import { needing } from '../harness/needs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { prepareIntruder, withIntruder } from './intruder.mjs';
import { LATER_HOST, laterHost, workloadOn } from './later-use.mjs';
import { WORKLOADS } from './workloads.mjs';

/** One of each kind of program that the answers tell apart. test/advisor replays the answers for all. */
const SHORT = ['nodeci', 'php', 'sshd', 'postgres', 'monitor', 'unpacker'];
const NAMES = process.env.TEST_LATER === 'short' ? SHORT : Object.keys(WORKLOADS);

/** By the way of asking, the least share of an intruder's steps that it must stop. */
const GOALS = {
  'default, from trials': 0.4,
  'default, from an idle history': 0.4,
  'default, from a history of that use': 0.4,
  '--tightest, from that history': 0.9,
};
const [TRIALS, IDLE, HISTORY, TIGHTEST] = Object.keys(GOALS);

let host;
let intrude;
const scores = [];
const valuesOf = (entitlements, name) =>
  entitlements.filter((one) => one.startsWith(`${name}=`)).map((one) => one.slice(name.length + 1));
const capabilitiesOf = (entitlements) =>
  valuesOf(entitlements, 'security.keep')[0]
    .split('+')
    .filter((name) => name !== 'none');
const under = (request, { line }) =>
  line.replace(' run ', ` run --runtime entitled-runc --annotation ${REQUEST}=${request} `);

needing(LATER_HOST, PROBE)('later use', () => {
  beforeAll(async () => {
    host = await laterHost();
    await startWatcher(host);
    intrude = await prepareIntruder(host, host.queries);
  });
  afterAll(() => host?.stop());

  /** Later use and then the intruder. Where that use has findings of its own, the intruder comes first, before any are folded. */
  async function score(way, name, workload, { answer, said }) {
    expect(answer, said).toBeDefined();
    const isFromUse = way === HISTORY || way === TIGHTEST;
    const eventsSoFar = async () =>
      (await host.run(['entitle', 'events', '--json', name])).stdout.split('\n').filter(Boolean).map(JSON.parse);
    // An earlier container's events may still come, as repeats.
    const earlier = new Set((await eventsSoFar()).map(({ containerId }) => containerId));
    let [steps, events] = [{}, []];
    const intruding = async () => {
      if (isFromUse) events = await eventsSoFar();
      if (!workload.isJob) steps = await intrude(name);
    };
    const failed = await workload.use(
      workload.isJob ? answer : withIntruder(answer),
      isFromUse ? { whileRunning: intruding } : { atStart: intruding },
    );
    const findings = events
      .filter(({ containerId, type, harmless }) => !earlier.has(containerId) && type === 'finding' && !harmless)
      .map(({ message }) => message);
    const missed = Object.keys(steps).filter((title) => steps[title] === 'missed');
    scores.push({ way, survives: !failed.length && !findings.length, results: Object.values(steps) });
    return [...failed, ...findings, ...missed.map((title) => `missed ${title}`)].map(
      (fault) => `${way}: ${fault}: ${answer}`,
    );
  }

  test('without entitlements, every step of the intruder works and none is reported', async () => {
    const workload = workloadOn(host, 'php', { container: 'control' });
    const atStart = async () => expect(new Set(Object.values(await intrude('control')))).toEqual(new Set(['missed']));
    expect(await workload.use(withIntruder(workload.line), { only: [], atStart })).toEqual([]);
    await workload.remove();
  });

  test.concurrent.each(NAMES)('%s survives each answer, and no step of an intruder is missed', async (name) => {
    const workload = workloadOn(host, name);
    // All answers come first, since a history also records the intruder.
    const answers = { [TRIALS]: await workload.ask('suggest') };
    if (!workload.isJob) {
      await workload.use(workload.line, { only: [], atStart: () => workload.shell('sleep 2') });
      answers[IDLE] = await workload.ask('suggest');
      // A history goes by the container's name, and this one's use is to start with a first start.
      await host.must(['entitle', 'history', name, '--forget']);
    }
    expect(await workload.use()).toEqual([]);
    const [{ entries }] = (await host.json('history', name)).histories;
    answers[HISTORY] = await workload.ask('suggest');
    answers[TIGHTEST] = await workload.ask('suggest --tightest');
    const faults = [];
    for (const [way, advice] of Object.entries(answers)) faults.push(...(await score(way, name, workload, advice)));
    await workload.remove();
    expect(faults).toEqual([]);

    const { entitlements, history, keeps } = answers[TRIALS];
    expect([history, entitlements.some((one) => one.startsWith('security.fs-'))]).toEqual([undefined, true]);
    const unusual = capabilitiesOf(entitlements).filter((one) => /^(?:net_raw|mknod|setpcap|setfcap)$/.test(one));
    for (const one of unusual) expect(keeps.find(({ what }) => what.includes(one)).reason).toContain('was seen to');
    if (!workload.isJob) expect(valuesOf(entitlements, 'network.allow')).toEqual([]);
    if (name === 'monitor')
      expect(entitlements).toEqual(expect.arrayContaining(['security.confined', 'security.keep=net_raw']));

    const subjects = (kind) => entries.filter((one) => one.kind === kind).map(({ subject }) => subject);
    const tightest = answers[TIGHTEST].entitlements;
    expect(subjects('capability')).toEqual(
      expect.arrayContaining(capabilitiesOf(tightest).map((one) => `CAP_${one.toUpperCase()}`)),
    );
    expect(
      valuesOf(tightest, 'security.fs-write').filter((path) => !subjects('write').some((seen) => isWithin(path, seen))),
    ).toEqual([]);
  });

  test('each way of asking stops its share of all the steps', () => {
    const rows = Object.keys(GOALS).map((way) => {
      const own = scores.filter((one) => one.way === way);
      const all = own.flatMap(({ results }) => results);
      const [stopped, reported, missed] = ['stopped', 'reported', 'missed'].map(
        (result) => all.filter((one) => one === result).length,
      );
      return {
        way,
        survive: `${own.filter(({ survives }) => survives).length} of ${own.length}`,
        steps: all.length,
        stopped,
        reported,
        missed,
      };
    });
    console.table(rows);
    expect(rows.filter(({ way, stopped, steps }) => !(stopped / steps >= GOALS[way]))).toEqual([]);
  });

  test.concurrent.each(NAMES.filter((name) => WORKLOADS[name].tight))(
    'after %s has broken under too tight a set, why gives a request under which it works',
    async (name) => {
      const workload = workloadOn(host, name, { container: `tight-${name}` });
      let request;
      const whileRunning = async () => {
        ({ request } = await host.json('why', '--container', `tight-${name}`));
      };
      expect(await workload.use(under(WORKLOADS[name].tight, workload), { whileRunning })).not.toEqual([]);
      // A lookup that was refused does not tell the port, so a destination that is no web site takes a second round.
      const isGuess = request.some((one) => one.includes('https://'));
      if (isGuess) await workload.use(under(request, workload), { whileRunning });
      expect(await workload.use(under(request, workload)), String(request)).toEqual([]);
      await workload.remove();
    },
  );
});
