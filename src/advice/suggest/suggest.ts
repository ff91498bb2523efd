// From a workload to a request that takes something away only on evidence.
import { podOf } from '../../policy/pod.js';
import { rulesFor } from '../../policy/policy.js';
import type { Baseline, TrialOptions } from '../../trials/checker.js';
import { ownRequest, type Runnable } from '../../trials/runnable.js';
import { type Coverage, coverageOf, historiesOf, type Records } from '../../watch/coverage.js';
import type { History } from '../../watch/history.js';
import type { Input } from '../../workloads/input.js';
import { editsNamed } from '../cancelled.js';
import { asVolumes } from './as-volumes.js';
import { levelsOf } from './choices.js';
import { filesWritten, needsSeen } from './evidence.js';
import { Fitting, Unrepeatable } from './fitting.js';
import { foresee } from './foresight.js';
import { foreseen, type Need } from './need.js';
import { forReview, type Kept, keptFor, openRisks, risksOf } from './report.js';
import { firstPassing, type Suggestion } from './search.js';
import { type Progress, Trials } from './trials.js';

export interface Advice extends Suggestion {
  name?: string;
  /** The request in the workload's own form. */
  answer: string;
  /** What the container keeps, each with its evidence. */
  keeps: Kept[];
  /** What may break later under the answer. */
  risks: string[];
  /** The history that the answer covers. */
  history?: Coverage;
  /** What it keeps for something in that history that is rare, recent or was denied. */
  review: string[];
  /** What was left as it is, because a trial proves nothing about it, and how trials differed from the workload. */
  unjudged: string[];
  /** What would be tighter still, if the user knows more than a trial can. */
  tighter: string[];
  /** Where it connected to, where that could be seen. */
  destinations?: string[];
}

export interface SuggestOptions extends TrialOptions {
  /** Keeps only what the trials cannot do without. */
  tightest?: boolean;
  /** Missing where no history is to be used. */
  records?: Records;
}

/** Of the workload's own request, these are searched anew, and the rest stays. */
const SEARCHED = /^(?:network\.(?!allow)|security\.|host\.|debug$)/i;

export const keptOf = (input: Input) => ownRequest(input).filter((name) => !SEARCHED.test(name));

/** A service that has been watched for a week has shown what it reaches weekly. */
const LONG_ENOUGH = 7 * 86_400;

const allowing = (destinations: readonly string[]) =>
  (destinations.length ? destinations : ['none']).map((one) => `network.allow=${one}`);

class Suggester {
  readonly #histories: History[];
  readonly #tighter: string[] = [];

  constructor(
    private readonly trials: Trials,
    private readonly options: SuggestOptions,
  ) {
    const { identity } = trials.runnable;
    this.#histories = options.records && identity ? historiesOf(options.records, identity) : [];
    trials.asked = filesWritten(this.#histories.flatMap(({ entries }) => entries));
  }

  get #baseline(): Baseline {
    return this.trials.checker.baseline as Baseline;
  }

  /** Without the probe, workers of another user still show that it changes user. A trial that proved so would wait long for them. */
  #changesUser(): Need[] {
    const users = this.#baseline.processes.map(({ user }) => user.split(':'));
    const isMixed = [0, 1].every((part) => new Set(users.map((user) => user[part])).size > 1);
    const names = isMixed && this.trials.first.sight !== 'full' ? ['CAP_SETGID', 'CAP_SETUID'] : [];
    return names.map((name) => ({
      ...foreseen('capability', name, 'its workers run as another user'),
      source: 'trial',
    }));
  }

  /** A job has shown all that it reaches. A service gets a list only from a long history, or when the user asks for the tightest. */
  async #withDestinations(
    found: Suggestion,
    destinations: readonly string[] | undefined,
    untested: Map<string, string[]>,
  ): Promise<string[]> {
    const { runnable, kept } = this.trials;
    const { entitlements } = found;
    if (
      entitlements.includes('network.none') ||
      runnable.sharesNetwork ||
      kept.some((name) => name.startsWith('network.allow'))
    )
      return entitlements;
    if (!destinations) {
      if (!runnable.plain) untested.set('seeing where it connects needs root on its host', ['network.allow']);
      return entitlements;
    }
    const request = allowing([...new Set([...destinations, ...(runnable.peers ?? [])])]);
    const seconds = this.#histories.reduce((sum, history) => sum + history.seconds, 0);
    const isKnown =
      this.#baseline.isJob ||
      this.options.tightest ||
      (seconds >= LONG_ENOUGH && !this.#histories.some(({ lost }) => lost));
    if (isKnown && !runnable.plain && !(await this.trials.attempt([...entitlements, ...request], request.join(','))))
      return [...entitlements, ...request];
    this.#tighter.push(`If it reaches nothing else later, add ${request.join(',')}`);
    return entitlements;
  }

  async #tryOwnUser(entitlements: readonly string[]): Promise<void> {
    const users = new Set(this.#baseline.processes.map(({ user }) => user));
    const [user = '0:'] = users;
    const { runnable } = this.trials;
    if (users.size > 1 || user.startsWith('0:') || runnable.input.spec.process?.user?.uid || !runnable.hasEngine)
      return;
    const rest = entitlements.filter((name) => !/^security\.(?:service|confined|keep=.*)$/.test(name));
    const tight = ['security.confined', 'security.keep=none', 'security.non-root'];
    if (await this.trials.attempt([...rest, ...tight], `the user ${user}`, { user })) return;
    this.#tighter.push(
      `It also works when it starts as its own user. If ${user} owns its data, use --user ${user}, with ${tight.join(',')} in place of its level and its capabilities`,
    );
  }

  async #fitted(fitting: Fitting): Promise<Suggestion> {
    const { trials } = this;
    const confirmed = trials.first.sight === 'full' ? await fitting.byEvidence() : undefined;
    const restarted = trials.restarts;
    const found =
      confirmed ??
      (await fitting.byTrials().catch((error) => {
        // What fails only on a second start needs a search that starts it twice throughout.
        if (!(error instanceof Unrepeatable) || restarted) throw error;
        fitting.needs.splice(-1);
        return fitting.byTrials();
      }));
    return this.options.tightest ? fitting.trimmed(found) : found;
  }

  #risks(service: Parameters<typeof foresee>[0], all: readonly Need[], entitlements: readonly string[]): string[] {
    const edits = editsNamed(entitlements.map((name) => ({ name })));
    const { isJob, ports } = this.#baseline;
    const silent = isJob ? [] : (this.trials.runnable.published ?? []).filter((port) => !ports.has(port));
    const isListed = entitlements.some(
      (name) => /^network\.(?:none|allow=)/.test(name) && !this.trials.kept.includes(name),
    );
    return [
      ...risksOf(all, edits),
      ...(silent.length
        ? [`Nothing listened on ${silent.join(', ')} in the trials, so whatever serves that was not tried.`]
        : []),
      ...(this.trials.survivesRestart === false
        ? ['It fails when the same container starts a second time, also without entitlements, so no restart was tried.']
        : []),
      ...(isListed ? ['It can reach only the destinations that it was seen to use.'] : []),
      ...(isJob
        ? ['With other input, the job may need more than this run did.']
        : openRisks(service, entitlements, edits, all)),
    ];
  }

  async advise(): Promise<Advice> {
    const { trials, options } = this;
    const { runnable } = trials;
    const { input, policy } = runnable;
    const families = levelsOf(policy, rulesFor(policy, podOf(input.spec, { bundle: input.folder })?.namespace));
    const opened = await firstPassing(families, (request, label) => trials.attempt(request, label));

    const service = { runnable, baseline: this.#baseline, files: trials.first.files };
    const histories = options.tightest ? [] : this.#histories;
    const seen = [...needsSeen(trials.first, histories, runnable), ...this.#changesUser()];
    const later = this.#baseline.isJob ? [] : foresee(service);
    const needs = histories.length || options.tightest ? seen : [...seen, ...later];
    const fitting = new Fitting(
      trials,
      families,
      opened,
      runnable.plain ? asVolumes(needs, trials.first, runnable) : needs,
    );
    const found = await this.#fitted(fitting);

    const places = seen.filter(({ kind }) => kind === 'destination').map(({ subject }) => subject);
    const destinations = trials.first.sight === 'none' && !histories.length ? undefined : [...new Set(places)].sort();
    const own = await this.#withDestinations(found, destinations, fitting.untested);
    if (options.tightest && !runnable.plain) await this.#tryOwnUser(own);
    if (own.some((name) => name.startsWith('security.fs-')) && !runnable.plain)
      this.#tighter.push(
        'If it never runs a program or loads a library that it wrote itself, add security.fs-no-new-programs',
      );

    const entitlements = [...new Set([...own, ...trials.kept])].sort();
    const edits = editsNamed(
      entitlements.map((name) => ({ name })),
      policy.catalogue,
    );
    const all = [...needsSeen(trials.first, this.#histories, runnable), ...fitting.needs, ...later];
    const grants = opened.failures.map(({ entitlement, failure }) => ({ what: entitlement, reason: failure }));
    return {
      name: input.name,
      entitlements,
      answer: runnable.answer(entitlements),
      keeps: [...grants, ...keptFor(fitting.needs, edits)],
      risks: this.#risks(service, all, entitlements),
      ...(options.records && histories.length > 0 && { history: coverageOf(histories, options.records) }),
      review: forReview(histories, fitting.needs, edits),
      failures: found.failures,
      unjudged: [...[...fitting.untested].map(([why, names]) => `${names.join(', ')}: ${why}`), ...runnable.notes],
      tighter: this.#tighter,
      destinations,
    };
  }
}

export function suggestFor(runnable: Runnable, options: SuggestOptions, progress: Progress): Promise<Advice> {
  return new Suggester(new Trials(runnable, keptOf(runnable.input), options, progress), options).advise();
}
