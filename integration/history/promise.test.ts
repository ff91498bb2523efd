// If a history admits no gap, a list that "why -e" passes does not break what the history saw. If the list breaks it,
// "why -e" names the cause. The kernel is the judge. TEST_SEEDS=FIRST-LAST runs other programs than the usual ones.
import { constants } from 'node:os';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { startWorld, WORLD } from '../world/world.mjs';
import { generate } from './generate.mjs';
import { CALLS_IMAGE, callsArchive, VOLUME } from './image.mjs';

const [FIRST, LAST] = (process.env.TEST_SEEDS ?? '1-30').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, at) => FIRST + at);

/** That a listed folder is made in advance excuses only EEXIST. Ceilings, and what the host lacks of other containers, excuse nothing. */
const gapsOf = ({ unseen }, broken) =>
  unseen.filter((text) =>
    text.includes('in advance') ? broken?.result === -constants.errno.EEXIST : !/ceiling|on this host/.test(text),
  );

/** The entitlements that can be behind a step's failure. */
function suspectsOf({ name, result, topic }) {
  const errno = Object.keys(constants.errno).find((key) => constants.errno[key] === -result) ?? '';
  if (/ROFS|XDEV|BUSY|EXIST|ISDIR|NOTEMPTY/.test(errno)) return /^security\.fs-|^host\.devices/;
  if (/^exec|^mmap|mprotect|memfd/.test(name)) return /^security\.fs-no-new-programs/;
  if (topic === 'network') return name === 'socket' ? /^network\.|^security\.keep/ : /^network\./;
  return name === 'unshare' ? /^security\.|^network\.allow/ : /^security\.(?:keep|confined|service)/;
}

let host;
const tally = { lists: 0, passed: 0, broke: 0, withGap: 0, falseAlarms: 0, missed: 0 };

async function run(program, ...flags) {
  // Docker's own filter would hide the newest calls.
  const usual = ['--rm', '-i', '--security-opt=seccomp=unconfined', '-v', VOLUME];
  const network = program.steps.some(({ topic }) => topic === 'network') ? [] : ['--network=none'];
  return host.must(['docker', 'run', ...usual, ...network, ...flags, CALLS_IMAGE], { input: program.encode() });
}

/** Compares the forecast for a list with what the kernel does under it, and gives the forecast. */
async function compare(name, program, unconfined, list) {
  const forecast = await host.json('why', '--container', name, '-e', list.join());
  const confined = await run(program, '--runtime=entitled-runc', `--annotation=${REQUEST}=${list}`);
  const [broken] = program.brokenBetween(unconfined, confined);
  const hasGap = gapsOf(forecast, broken).length > 0;
  const facts = {
    lists: true,
    passed: !forecast.exitCode,
    broke: broken,
    withGap: hasGap,
    falseAlarms: forecast.exitCode && !broken,
  };
  for (const [key, isTrue] of Object.entries(facts)) tally[key] += Number(Boolean(isTrue));
  if (broken && !hasGap) {
    const story = [
      `${program.describe(broken)} gave ${broken.result} under ${list}`,
      ...program.steps.map(program.describe),
    ];
    expect(
      forecast.denials.flatMap(({ by }) => by),
      story.join('\n'),
    ).toContainEqual(expect.stringMatching(suspectsOf(broken)));
  }
  return forecast;
}

needing(
  PRIVATE_HOST,
  PROBE,
  WORLD,
)('generated programs', () => {
  beforeAll(async () => {
    host = await userHost({ before: startWorld });
    await host.docker('load', '-i', await callsArchive(host));
    await startWatcher(host);
    await host.docker('run', '--rm', '--name=lasting', CALLS_IMAGE, 'sleep', '1');
  });
  afterAll(() => host?.stop());

  test.concurrent.each(SEEDS)('program %i breaks only where "why -e" says so', async (seed) => {
    const { program, list, pick } = generate(seed);
    const name = `program-${seed}`;
    const unconfined = await run(program, `--name=${name}`);
    const { histories } = await host.json('history', name);
    if (!histories) {
      tally.missed++;
      return expect((await host.json('history')).histories[0].lacks.join()).toContain(
        'ended before the watcher could tell',
      );
    }
    const { request } = await compare(name, program, unconfined, list);
    // Most random lists break a program. The interesting ones are the list that just allows it, and that less one item.
    const enough = request ?? list;
    if (request) await compare(name, program, unconfined, request);
    const items = enough.filter((item) => /^(?:security\.fs-write|network\.allow)=/.test(item));
    const dropped = items.length > 1 && pick(items);
    if (dropped)
      await compare(
        name,
        program,
        unconfined,
        enough.filter((item) => item !== dropped),
      );
    await host.must(['entitle', 'history', name, '--forget']);
  });

  test('the forecasts neither hide behind gaps nor warn of everything', () => {
    const { lists, passed, broke, withGap, falseAlarms, missed } = tally;
    console.log(tally);
    expect(Math.min(passed, broke)).toBeGreaterThan(lists / 4);
    expect(Math.max(withGap, falseAlarms, missed)).toBeLessThan(lists / 10);
  });
});
