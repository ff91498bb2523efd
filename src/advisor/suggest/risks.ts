// What may break later under an answer.

import { editsOfKind, type TaggedEdit } from '../../core/edits/edit.js';
import { limitsDestinations } from '../../core/edits/egress/hooks.js';
import { boundingSetOf, caps, shortName } from '../../core/edits/process/capability-names.js';
import { keptBy } from '../../core/entitlements/catalogue/keep.js';
import { editsOfRequest } from '../../core/plan/named.js';
import type { Target } from '../../core/plan/preview.js';
import { lookupsFor, stoppedBy } from '../../evidence/stops.js';
import type { FirstPass } from '../../evidence/trial.js';
import { capabilitiesIn } from '../../evidence/use.js';
import { whyHarmless } from '../known-programs.js';
import { recognise } from './later-needs.js';
import { isUnanswered, type Need } from './need.js';
import { mayFallBack } from './programs.js';
import type { WorkloadFacts } from './question.js';
import { grouped, rowNameOf } from './report.js';

/** Each of `needs` that `edits` stop all the same, by name. */
export function risksOf(needs: readonly Need[], edits: readonly TaggedEdit[]): string[] {
  const isLookup = lookupsFor(needs);
  const rows = needs
    .filter((need) => stoppedBy(need, edits).length && !isLookup(need) && !isUnanswered(need) && !mayFallBack(need))
    .map((need) => ({
      what: rowNameOf(need) ?? need.subject,
      reason: `${need.reason}${whyHarmless(need) ? `, but ${whyHarmless(need)}` : ''}`,
    }));
  const lost = grouped(rows);
  const lines = lost.map(({ what, reason }) => `It loses ${what}, although ${reason}.`);
  const rest = lost.slice(11).map(({ what }) => what);
  return lines.length > 12 ? [...lines.slice(0, 11), `It also loses ${rest.join(', ')}.`] : lines;
}

/** What the trials did not reach. `own` is the part of the answer that the search chose. */
export function risksOfTrials(facts: WorkloadFacts, first: FirstPass, own: readonly string[], failsRestart: boolean) {
  const silent = first.isJob ? [] : (facts.published ?? []).filter((port) => !first.ports.includes(port));
  const edits = editsOfRequest(own, facts.target);
  const { process } = facts.target.spec;
  const losesSetgidBits =
    first.sight !== 'full' &&
    !process?.user?.uid &&
    stoppedBy({ kind: 'capability', subject: 'CAP_FSETID' }, edits).length > 0;
  const isIdle = !first.isJob && !first.ports.length && !silent.length && facts.ports?.length;
  const risks = [
    losesSetgidBits &&
      "It loses fsetid, and nothing could watch whether it needs that. If it sets the setgid bit of another group's folder, the bit is dropped in silence.",
    isIdle &&
      `Nothing listened on ${facts.ports?.join(', ')} in the trials, so it was taken for a worker. If it only starts slowly, give a --check.`,
    edits.some(({ kind }) => kind === 'keep-executable')
      ? 'It can run only the programs that it was seen to run, also by docker exec.'
      : edits.some(({ kind }) => kind === 'no-exec-mounts') &&
        'It cannot run a program or load a library from a volume, /tmp or a writable folder.',
    silent.length > 0 &&
      `Nothing listened on ${silent.join(', ')} in the trials, so whatever serves that was not tried.`,
    failsRestart &&
      'It fails when the same container starts a second time, also without entitlements, so no restart was tried.',
    edits.some(limitsDestinations) && 'It can reach only the destinations that it was seen to use.',
  ];
  return risks.filter((risk) => typeof risk === 'string');
}

/** What no evidence speaks for or against, where it could matter to this service. `named` are the risks so far. */
export function openRisks(
  { spec }: Target,
  first: FirstPass,
  entitlements: readonly string[],
  edits: readonly TaggedEdit[],
  named: readonly Need[],
): string[] {
  if (first.isJob) return ['With other input, the job may need more than this run did.'];
  const { process, linux } = spec;
  const isReadOnly = edits.some(({ kind }) => kind === 'read-only-root') && !spec.root?.readonly;
  const writable = editsOfKind(edits, 'keep-writable').map(({ path }) => path);
  const kept = entitlements.flatMap((name) => keptBy(name) ?? []);
  const present = boundingSetOf(spec);
  const gone = caps('SETUID SETGID CHOWN DAC_OVERRIDE').filter(
    (name) => present.includes(name) && !kept.includes(name) && !named.flatMap(capabilitiesIn).includes(name),
  );
  const runner = recognise(first).find(({ kind }) => kind.runsCommands);
  const hasRoot = first.processes.some(({ user }) => user.startsWith('0:'));
  const setuid =
    edits.some(({ kind }) => kind === 'no-new-privileges') && runner
      ? (first.image?.setuid ?? []).filter((path) => /\/(?:sudo|su|passwd|crontab|doas)$/.test(path))
      : [];
  const risks = [
    hasRoot &&
      gone.length > 0 &&
      `It runs as root and loses ${gone.map(shortName).join(', ')}. It was never seen to change user or to use another user's files, and would fail if it did so later, also by docker exec.`,
    isReadOnly &&
      runner &&
      `${runner.program} runs commands that people choose. One that writes elsewhere, such as a package manager, fails.`,
    setuid.length > 0 && `${setuid.join(', ')} can no longer gain privileges.`,
    isReadOnly &&
      `${runner ? 'A' : 'It cannot write to the rest of its image, and neither can docker exec. A'} docker cp to or from /tmp misses the container${!process?.user?.uid && !writable.includes('/root') ? ', and /root is read-only' : ''}.`,
    linux?.resources?.devices?.some(({ allow, major }) => allow && major === undefined) &&
      editsOfKind(edits, 'standard-devices', 'read-only-devices', 'no-wildcard-devices').length > 0 &&
      "It loses the host's devices, which --privileged gave it.",
    !first.image && 'Its image could not be read, so the folders that it writes to only later are not known.',
  ];
  return risks.filter((risk) => typeof risk === 'string');
}
