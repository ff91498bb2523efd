// From a workload's needs to a request that stops none of them, and that trials confirm.
import { editsOfKind } from '../../core/edits/edit.js';
import { boundingSetOf } from '../../core/edits/process/capability-names.js';
import { writing } from '../../core/entitlements/catalogue/filesystem.js';
import { keeping } from '../../core/entitlements/catalogue/keep.js';
import { folderOf, outermost } from '../../core/oci/paths.js';
import { Refusal } from '../../core/oci/refusal.js';
import { editsOfRequest } from '../../core/plan/named.js';
import { planFor, refusalOf } from '../../core/plan/preview.js';
import { isBroad } from '../../evidence/places.js';
import { stoppedBy } from '../../evidence/stops.js';
import type { TrialResult } from '../../evidence/trial.js';
import { capabilitiesIn } from '../../evidence/use.js';
import { whyHarmless } from '../known-programs.js';
import { fewestCapabilities, fewestFolders } from './fewest.js';
import type { Levels } from './levels.js';
import { type Need, needOfEntry, unseenNeed } from './need.js';
import type { Search, WorkloadFacts } from './question.js';
import { type Suggestion, type Tightened, tightened } from './search.js';
import { whyUntested } from './untested.js';

/** What stays the same throughout a search. */
export interface ProfileSearch {
  facts: WorkloadFacts;
  isJob: boolean;
  /** What goes into every request. */
  kept: readonly string[];
  families: readonly Levels[];
  /** What the workload needs in order to pass at all. */
  opened: Suggestion;
  /** Whether every trial starts the container a second time. One that confirms an answer always does. */
  restarts: boolean;
}

export interface Profile extends Tightened {
  /** Those of its entitlements that are no lists. */
  levels: string[];
  /** What it allows for. Trials add to those that were given. */
  needs: Need[];
}

/** A trial stops at its first denial, so a few rounds may be needed. */
export const MOST_ROUNDS = 3;

const isOpenFolder = ({ kind }: Need) => kind === 'write';
export const foldersOf = (needs: readonly Need[]) =>
  outermost(needs.filter(isOpenFolder).map(({ subject }) => subject)).sort();
const readOnlyBut = (folders: readonly string[]) => (folders.includes('/') ? [] : writing(folders));

/** Gives the failure, or nothing for a pass. */
export function* attempt({ kept, restarts }: ProfileSearch, request: readonly string[], label: string, user?: string) {
  const { failure }: TrialResult = yield { request: [...kept, ...request], label, restarts, user };
  return failure;
}

export function* confirm({ kept }: ProfileSearch, request: readonly string[]): Search<TrialResult> {
  return yield { request: [...kept, ...request], label: 'the whole set', restarts: true, isWatched: true };
}

/** The tightest level of each family that stops no need. With `runs`, each must pass a trial too. */
function levelsFor(search: ProfileSearch, needs: readonly Need[], runs: boolean): Search<Tightened> {
  const { facts, kept, opened } = search;
  function* failureOf(request: readonly string[], name: string): Search<string | undefined> {
    // Some restrictions yield to a grant.
    const edits = editsOfRequest([name, ...opened.entitlements], facts.target);
    const stopped = needs.find((need) => stoppedBy(need, edits).includes(name));
    if (stopped) return stopped.reason;
    const isRun = runs && !facts.target.policy.catalogue.entry(name).traits.search?.needsNoTrial;
    return isRun ? yield* attempt(search, request, name) : refusalOf(facts.target, [...kept, ...request]);
  }
  return tightened(search.families, opened, failureOf, (name) => whyUntested(name, facts, search.isJob));
}

/** The capabilities that it still has under `levels`, but for those that are granted. */
function capabilitiesUnder({ facts, kept }: ProfileSearch, levels: readonly string[]): string[] {
  const { spec, edits } = planFor(facts.target, [...kept, ...levels].join(','));
  const granted = editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities);
  return boundingSetOf(spec).filter((name) => !granted.includes(name));
}

/** `levels` with the capabilities and the folders of the needs. The policy may not let a request name those. */
function withLists(search: ProfileSearch, levels: readonly string[], needs: readonly Need[]): string[] {
  const needed = needs.flatMap(capabilitiesIn);
  const keep = keeping(capabilitiesUnder(search, levels).filter((name) => needed.includes(name)));
  const request = [...levels];
  for (const more of [[keep], readOnlyBut(foldersOf(needs))])
    if (!refusalOf(search.facts.target, [...search.kept, ...request, ...more])) request.push(...more);
  return request.sort();
}

/** Some programs fail if their folder already exists, and the wrapper makes one that a request names. So open its parent. */
function parentsOfNewFolders(needs: readonly Need[]): Need[] {
  const open = foldersOf(needs);
  return needs.flatMap((need) => {
    const subject = folderOf(need.subject);
    const isNew = need.kind === 'write' && need.access?.verb === 'create' && isBroad(subject) && subject !== '/';
    return isNew && !open.includes(subject) ? [{ ...need, subject, access: undefined }] : [];
  });
}

/** The profile that the needs call for, without any trial. */
export function unconfirmed(search: ProfileSearch, needs: Need[]): Profile {
  // With no trial to ask for, its first step is its last.
  const found = levelsFor(search, needs, false).next().value as Tightened;
  return { ...found, levels: found.entitlements, entitlements: withLists(search, found.entitlements, needs), needs };
}

/** For evidence that has every capability: one trial confirms it, and what that is denied is added. */
export function* byEvidence(search: ProfileSearch, given: Need[], round = 1): Search<Profile> {
  const profile = unconfirmed(search, given);
  const { failure, denied, used = [] } = yield* confirm(search, profile.entitlements);
  const edits = editsOfRequest(profile.entitlements, search.facts.target);
  // A second start does things that the first did not, and a program may go on in silence without them.
  const stopped = denied.filter((entry) => stoppedBy(entry, edits).length && (failure || !whyHarmless(entry)));
  const needs = [...given, ...stopped.map((entry) => needOfEntry(entry, 'trial'))];
  if (!failure && (!stopped.length || round === MOST_ROUNDS))
    return { ...profile, needs: [...needs, ...used.map((entry) => needOfEntry(entry, 'trial'))] };
  if (failure && (round > 1 || !stopped.length)) needs.push(...parentsOfNewFolders(needs));
  const hasMore = needs.length > given.length && round < MOST_ROUNDS;
  return yield* hasMore ? byEvidence(search, needs, round + 1) : byTrials({ ...search, restarts: true }, needs);
}

/** For a workload that could not be watched, or that fails for a cause that no event shows. */
export function* byTrials(search: ProfileSearch, given: Need[]): Search<Profile> {
  const found = yield* levelsFor(search, given, true);
  const { entitlements: levels, failures } = found;
  const needed = given.flatMap(capabilitiesIn);
  const present = capabilitiesUnder(search, levels);
  const fixed = present.filter((name) => needed.includes(name));
  const open = present.filter((name) => !fixed.includes(name));
  const tryWith = (keep: string) => attempt(search, [...levels, keep], keep);
  const fewest = yield* fewestCapabilities(open, (rest) => tryWith(keeping([...fixed, ...rest])));
  const needs = given.concat(fewest.map((name) => unseenNeed('capability', name, 'a trial fails without it', 'trial')));
  const profileFor = (all: Need[]) => ({ ...found, levels, entitlements: withLists(search, levels, all), needs: all });

  let profile = profileFor(needs);
  let { failure } = yield* confirm(search, profile.entitlements);
  const parents = parentsOfNewFolders(needs);
  if (failure && parents.length) {
    profile = profileFor([...needs, ...parents]);
    ({ failure } = yield* confirm(search, profile.entitlements));
  }
  if (!failure) return profile;

  const root = unseenNeed('write', '/', `with a read-only root, ${failure}`, 'trial');
  const writable = profileFor([...profile.needs, root]);
  const last = yield* confirm(search, writable.entitlements);
  if (!last.failure) return { ...writable, failures: [...failures, { entitlement: writing([]).join(), failure }] };
  // What fails only on a second start needs a search that starts it twice throughout.
  if (!search.restarts) return yield* byTrials({ ...search, restarts: true }, profile.needs);
  throw new Refusal(
    `${writable.entitlements.join(',')} passed once and then failed: ${last.failure}. Make the workload or its check repeatable`,
  );
}

/** Takes from a profile that passes all that only trials used, and that they can do without. */
export function* trimmed(search: ProfileSearch, profile: Profile): Search<Profile> {
  const tryWith = (needs: Need[], label: string) => attempt(search, withLists(search, profile.levels, needs), label);
  const recorded = profile.needs.filter(({ source }) => source === 'history');
  const recordedCapabilities = recorded.flatMap(capabilitiesIn);
  const used = profile.needs.flatMap((need) =>
    need.kind === 'capability' && need.operation && !recordedCapabilities.includes(need.subject) ? need.subject : [],
  );
  const isSpare = ({ kind, subject }: Need) => kind === 'capability' && used.includes(subject);
  const keepingOnly = (names: readonly string[]) =>
    profile.needs.filter((need) => !isSpare(need) || names.includes(need.subject));
  const capabilities = yield* fewestCapabilities([...new Set(used)], (rest) =>
    tryWith(keepingOnly(rest), keeping(rest)),
  );
  const fewer = keepingOnly(capabilities);
  const within = (open: readonly string[]) =>
    fewer.filter((need) => !isOpenFolder(need) || need.source === 'history' || open.includes(need.subject));
  const spare = foldersOf(fewer).filter((folder) => !foldersOf(recorded).includes(folder));
  const folders = yield* fewestFolders(spare, (rest) => tryWith(within(rest), readOnlyBut(rest).join(',')));
  const needs = within(folders);

  // With fewer capabilities, a tighter level may do.
  const tighter = unconfirmed(search, needs);
  const isSame = tighter.levels.every((name) => profile.levels.includes(name));
  if (isSame || !(yield* confirm(search, tighter.entitlements)).failure) return tighter;
  return { ...profile, entitlements: withLists(search, profile.levels, needs), needs };
}
