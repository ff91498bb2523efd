// What an answer keeps and why, and what it puts at risk.

import type { TaggedEdit } from '../../edits/edit.js';
import { editsOfKind } from '../../edits/edit.js';
import { canonicalCapability, caps } from '../../edits/process/capability-names.js';
import { keptBy } from '../../entitlements/catalogue/keep.js';
import { isWithin } from '../../oci/paths.js';
import type { Entry, History } from '../../watch/history.js';
import type { Use } from '../../watch/use.js';
import { capabilitiesIn } from '../../watch/use.js';
import { stoppedBy } from '../verdict.js';
import { whyHarmless } from '../why/findings.js';
import { whyNotable } from './evidence.js';
import { recognise, type Service } from './foresight.js';
import { type Need, needOfEntry } from './need.js';

export interface Kept {
  /** A capability, a folder, or something else that a tighter set would take away. */
  what: string;
  reason: string;
}

const short = (capability: string) => capability.slice('CAP_'.length).toLowerCase();
const ORDINARY_SOCKETS = ['unix', 'inet', 'inet6', 'netlink'];

/** A use as a row of the table. Nothing for one that every answer of its kind allows. */
function nameOf({ kind, subject }: Use): string | undefined {
  switch (kind) {
    case 'capability':
      return short(subject);
    case 'write':
      return subject === '/' ? 'a writable root' : subject;
    case 'privilege':
      return 'setuid programs';
    case 'port':
      return `port ${subject}`;
    case 'socket':
      return ORDINARY_SOCKETS.includes(subject) ? undefined : `${subject} sockets`;
    case 'call':
    case 'system-file':
    case 'device':
      return subject;
    default:
      return undefined;
  }
}

/** Several things with one reason share a row. */
function grouped(rows: readonly Kept[]): Kept[] {
  const reasons = [...new Set(rows.map(({ reason }) => reason))];
  return reasons.map((reason) => ({
    what: [...new Set(rows.filter((row) => row.reason === reason).map(({ what }) => what))].join(', '),
    reason,
  }));
}

/** For each thing that `edits` allow of `needs`, its first reason. */
export function keptFor(needs: readonly Need[], edits: readonly TaggedEdit[]): Kept[] {
  const allowed = needs.filter((need) => !whyHarmless(need) && !stoppedBy(need, edits).length);
  const folders = allowed.filter(({ kind }) => kind === 'write').map(({ subject }) => subject);
  const isInner = ({ kind, subject }: Need) =>
    kind === 'write' && folders.some((outer) => outer !== subject && isWithin(subject, outer));
  const rows = allowed
    .filter((need) => !isInner(need))
    .flatMap((need) => {
      const what = nameOf(need);
      return what
        ? [{ what, reason: need.reason, rank: ['capability', 'privilege', 'write'].indexOf(need.kind) >>> 0 }]
        : [];
    });
  const firsts = rows.filter((row, index) => rows.findIndex(({ what }) => what === row.what) === index);
  return grouped(firsts.sort((a, b) => a.rank - b.rank));
}

/** Each of `needs` that `edits` stop all the same, by name. */
export function risksOf(needs: readonly Need[], edits: readonly TaggedEdit[]): string[] {
  const rows = needs
    .filter((need) => stoppedBy(need, edits).length)
    .map((need) => ({
      what: nameOf(need) ?? need.subject,
      reason: `${need.reason}${whyHarmless(need) ? `, but ${whyHarmless(need)}` : ''}`,
    }));
  const firsts = rows.filter((row, index) => rows.findIndex(({ what }) => what === row.what) === index);
  const lines = grouped(firsts).map(({ what, reason }) => `It loses ${what}, although ${reason}.`);
  return lines.length > 12
    ? [
        ...lines.slice(0, 11),
        `It also loses ${grouped(firsts)
          .slice(11)
          .map(({ what }) => what)
          .join(', ')}.`,
      ]
    : lines;
}

/** What no evidence speaks for or against, where it could matter to this service. `named` are the risks so far. */
export function openRisks(
  service: Service,
  entitlements: readonly string[],
  edits: readonly TaggedEdit[],
  named: readonly Need[],
): string[] {
  const { runnable, baseline, files } = service;
  const { process, linux } = runnable.input.spec;
  const isReadOnly = edits.some(({ kind }) => kind === 'read-only-root') && !runnable.input.spec.root?.readonly;
  const writable = editsOfKind(edits, 'keep-writable').map(({ path }) => path);
  const kept = entitlements.flatMap((name) => keptBy(name) ?? []);
  const present = (process?.capabilities?.bounding ?? []).map(canonicalCapability);
  const gone = caps('SETUID SETGID CHOWN DAC_OVERRIDE').filter(
    (name) => present.includes(name) && !kept.includes(name) && !named.flatMap(capabilitiesIn).includes(name),
  );
  const runner = recognise(service).find(({ kind }) => kind.runsCommands);
  const hasRoot = baseline.processes.some(({ user }) => user.startsWith('0:'));
  const setuid =
    edits.some(({ kind }) => kind === 'no-new-privileges') && runner
      ? (files?.setuid ?? []).filter((path) => /\/(?:sudo|su|passwd|crontab|doas)$/.test(path))
      : [];
  const risks = [
    hasRoot &&
      gone.length > 0 &&
      `It runs as root and loses ${gone.map(short).join(', ')}. It was never seen to change user or to use another user's files, and would fail if it did so later, also by docker exec.`,
    isReadOnly &&
      runner &&
      `${runner.program} runs commands that people choose. One that writes elsewhere, such as a package manager, fails.`,
    setuid.length > 0 && `${setuid.join(', ')} can no longer gain privileges.`,
    isReadOnly &&
      `${runner ? 'A' : 'It cannot write to the rest of its image, and neither can docker exec. A'} docker cp to or from /tmp misses the container${!process?.user?.uid && !writable.includes('/root') ? ', and /root is read-only' : ''}.`,
    linux?.resources?.devices?.some(({ allow, major }) => allow && major === undefined) &&
      stoppedDevices(edits) &&
      "It loses the host's devices, which --privileged gave it.",
    !files && 'Its image could not be read, so the folders that it writes to only later are not known.',
  ];
  return risks.filter((risk) => typeof risk === 'string');
}

const stoppedDevices = (edits: readonly TaggedEdit[]) =>
  edits.some(({ kind }) => /^(?:standard|read-only|no-wildcard)-devices$/.test(kind));

/** What the answer keeps only for entries of a history that could as well be an intruder's. */
export function forReview(
  histories: readonly History[],
  needs: readonly Need[],
  edits: readonly TaggedEdit[],
): string[] {
  const isCovered = (entry: Entry, other: Use) =>
    other.kind === entry.kind &&
    (entry.kind === 'write' ? isWithin(entry.subject, other.subject) : other.subject === entry.subject);
  const all = histories.flatMap((history) =>
    history.entries.map((entry) => ({ entry, why: whyNotable(entry, history) })),
  );
  const usual = [
    ...all.filter(({ why }) => !why).map(({ entry }) => entry),
    ...needs.filter(({ source }) => source === 'trial'),
  ];
  const isListed = edits.some(({ kind }) => kind === 'egress');
  const rows = all.flatMap(({ entry, why }) => {
    const what = nameOf(entry) ?? (entry.kind === 'destination' && isListed ? entry.subject : undefined);
    const isShown =
      why &&
      what &&
      !whyHarmless(entry) &&
      !stoppedBy(entry, edits).length &&
      !usual.some((other) => isCovered(entry, other));
    return isShown ? [{ what, text: `${what} ${why}: ${needOfEntry(entry, 'history').reason}` }] : [];
  });
  return rows.filter((row, index) => rows.findIndex(({ what }) => what === row.what) === index).map(({ text }) => text);
}
