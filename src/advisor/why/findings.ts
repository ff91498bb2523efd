// From evidence to what a set of entitlements stops, most important first, and the one request that would allow it.

import { editsNamed } from '../../core/plan/named.js';
import type { InForce } from '../../core/plan/plan.js';
import type { Circumstances } from '../../core/policy/select.js';
import { describeUse } from '../../evidence/describe.js';
import type { Entry } from '../../evidence/history.js';
import { stoppedBy } from '../../evidence/stops.js';
import { capabilitiesIn, capabilityUse, type Use } from '../../evidence/use.js';
import { GO_TOGETHER, kindsOf, whyHarmless } from '../known-programs.js';
import { namesOf, remedyFor, requestAllowing } from '../remedy.js';

export interface Stopped {
  program: string;
  /** What it could not do, as in "create /var/cache/nginx". */
  tried: string;
  /** The entitlements that stopped it. */
  by: string[];
  /** The smallest change that would allow it. */
  remedy: string;
  count: number;
  /** As ISO 8601. */
  first: string;
  last: string;
  /** Why a program usually does as well without, if it does. */
  harmless?: string;
}

export interface Findings {
  denials: Stopped[];
  /** The whole request, in place of the container's own, that allows what matters of them. */
  request?: string[];
  /** What else that request allows and why, and what no request can change. */
  remarks: string[];
}

export interface Inquiry extends Circumstances {
  entitlements: readonly InForce[];
  /** All that the workload has done or tried counts, and not only what was really denied. */
  isForecast?: boolean;
  /** Looks in the container's files for a program that gives users root. */
  findSudo?(): string | undefined;
}

/** The kinds that most surely break a program come first. */
const ORDER: Use['kind'][] = [
  'ceiling',
  'privilege',
  'capability',
  'port',
  'write',
  'volume',
  'host',
  'destination',
  'lookup',
  'api',
];
const rankOf = (entry: Entry) =>
  whyHarmless(entry) ? 100 : ORDER.includes(entry.kind) ? ORDER.indexOf(entry.kind) : 50;

/** A program stops at its first denial, and so shows none of those that would have come next. */
function comingNext(denied: readonly Entry[], findSudo?: () => string | undefined): { uses: Use[]; reason: string }[] {
  const sudo = denied.some(({ program }) => kindsOf(program).some((kind) => kind.runsCommands)) && findSudo?.();
  return denied.flatMap((entry) => {
    const own = capabilitiesIn(entry);
    if (!own.length && entry.kind !== 'privilege') return [];
    const uses = (names: readonly string[]) => names.map((name) => capabilityUse(name));
    return [
      ...kindsOf(entry.program).map(({ kind, capabilities, reason }) => ({
        uses: uses(capabilities),
        reason: `${entry.program} is ${kind}: ${reason}`,
      })),
      ...(sudo
        ? [
            {
              uses: [
                { kind: 'privilege', subject: sudo } as const,
                ...uses(kindsOf('sudo').flatMap(({ capabilities }) => capabilities)),
              ],
              reason: `the container has a rule that lets a user run ${sudo}`,
            },
          ]
        : []),
      ...GO_TOGETHER.filter((names) => own.includes(names[0] ?? '')).map((names) => ({
        uses: uses(names),
        reason: `${entry.program} usually needs them next`,
      })),
    ];
  });
}

export function findingsFor(entries: readonly Entry[], inquiry: Inquiry): Findings {
  const { entitlements, isForecast, findSudo } = inquiry;
  const edits = editsNamed(entitlements, inquiry);
  const stopped = entries
    .filter((entry) => entry.isDenied || isForecast)
    .map((entry) => ({ entry, by: stoppedBy(entry, edits) }))
    .filter(({ by }) => by.length)
    .sort((a, b) => rankOf(a.entry) - rankOf(b.entry) || a.entry.first - b.entry.first);
  const denials = stopped.map(({ entry, by }): Stopped => {
    const { program, count } = entry;
    const [first = '', last = ''] = [entry.first, entry.last].map((time) => new Date(time).toISOString());
    const harmless = whyHarmless(entry);
    return {
      program,
      tried: describeUse(entry),
      by: namesOf(by),
      remedy: remedyFor(entry, by, inquiry),
      count,
      first,
      last,
      ...(harmless && { harmless }),
    };
  });
  if (!stopped.length) return { denials, remarks: [] };

  const all = stopped.map(({ entry }) => entry);
  const serious = all.filter((entry) => !whyHarmless(entry));
  const uses: Use[] = serious.length ? [...serious] : [...all];
  const remarks = serious.length && serious.length < all.length ? ['It does not allow what is usually harmless.'] : [];
  let request = requestAllowing(entitlements, uses, inquiry);
  for (const { uses: next, reason } of comingNext(
    serious.filter(({ isDenied }) => isDenied),
    findSudo,
  )) {
    const allowed = editsNamed(
      request.map((name) => ({ name })),
      inquiry,
    );
    const missing = next.filter((use) => stoppedBy(use, allowed).length);
    if (!missing.length) continue;
    uses.push(...missing);
    request = requestAllowing(entitlements, uses, inquiry);
    remarks.push(
      `It also allows ${missing.map(({ kind, subject }) => (kind === 'capability' ? subject.slice(4).toLowerCase() : 'setuid programs')).join(', ')}, as ${reason}.`,
    );
  }
  for (const { name, source } of entitlements) {
    const isFromPolicy = source === 'required' || source === 'default';
    if (isFromPolicy && stopped.some(({ by }) => by.includes(name)))
      remarks.push(
        `${name} is ${source === 'required' ? 'required by' : 'a default of'} the host's policy, so leaving it out of a request does not remove it.`,
      );
  }
  return { denials, request, remarks };
}
