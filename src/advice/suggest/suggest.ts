// From a workload to the tightest request that its trials can vouch for.
import { editsOfKind } from '../../edits/edit.js';
import { canonicalCapability, caps } from '../../edits/process/capability-names.js';
import { cleanPath } from '../../oci/paths.js';
import { podOf } from '../../policy/pod.js';
import { rulesFor } from '../../policy/policy.js';
import type { Baseline, TrialOptions } from '../../trials/checker.js';
import { ownRequest, type Runnable } from '../../trials/runnable.js';
import { preview } from '../../workloads/input.js';
import { levelsOf } from './choices.js';
import { destinationsUsed } from './destinations.js';
import { fewestCapabilities, fewestFolders, writablePlaces } from './fewest.js';
import { type Attempt, CONFIRMING, type Suggestion, search, Unrepeatable } from './search.js';
import { type Progress, Trials } from './trials.js';
import { addedCapabilities, whyUntested } from './untested.js';

export interface Advice extends Suggestion {
  name?: string;
  /** The request in the workload's own form. */
  answer: string;
  /** What was left as it is, because a trial proves nothing about it. */
  unjudged: string[];
  /** What would be tighter still, if the user knows more than a trial can. */
  tighter: string[];
  /** Where it connected to, where that could be seen. */
  destinations?: string[];
}

/** Of the workload's own request, these are searched anew, and the rest stays. */
const SEARCHED = /^(?:network\.(?!allow)|security\.|host\.|debug$)/i;
const allowing = (destinations: readonly string[]) =>
  (destinations.length ? destinations : ['none']).map((one) => `network.allow=${one}`);

class Suggester {
  readonly #untested = new Map<string, string[]>();
  readonly #tighter: string[] = [];
  #destinations?: string[];

  constructor(private readonly trials: Trials) {}

  get #baseline(): Baseline {
    return this.trials.checker.baseline as Baseline;
  }

  /** Workers of another user show that it changes user. A trial that proves so would wait long for them. */
  get #changesUser(): boolean {
    const users = this.#baseline.processes.map(({ user }) => user.split(':'));
    return [0, 1].every((part) => new Set(users.map((user) => user[part])).size > 1);
  }

  #skips = (name: string): boolean => {
    const why = whyUntested(name, this.trials.runnable, this.#baseline, this.#destinations);
    if (why) this.#untested.set(why, [...(this.#untested.get(why) ?? []), name]);
    return why !== undefined;
  };

  #refine = async (suggestion: Suggestion): Promise<void> => {
    const { trials } = this;
    const { input, policy } = trials.runnable;
    let failure: string | undefined;
    const passes = async (added: readonly string[]) => {
      failure = await trials.attempt([...suggestion.entitlements, ...added], added.join(','));
      return !failure;
    };

    const { spec, edits } = await preview(input, policy, [...trials.kept, ...suggestion.entitlements].join(','));
    const granted = editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities);
    const present = (spec.process?.capabilities?.bounding ?? [])
      .map(canonicalCapability)
      .filter((name) => !granted.includes(name));
    const fixed = [...addedCapabilities(input, this.#baseline), ...(this.#changesUser ? caps('SETGID SETUID') : [])];
    const keep = await fewestCapabilities(present, fixed, (name) => passes([name]));
    if (!(await trials.refusalOf([...suggestion.entitlements, keep]))) suggestion.entitlements.push(keep);

    const points = input.spec.mounts?.map(({ destination }) => cleanPath(destination)) ?? [];
    const folders = await fewestFolders(writablePlaces(trials.written, points), passes);
    if (folders) suggestion.entitlements.push(...folders);
    else suggestion.failures.push({ entitlement: 'security.fs-read-only', failure: failure ?? '' });
    await this.#addDestinations(suggestion, passes);
  };

  /** A job has shown all that it reaches, and a database only answers. Any other service may yet reach for more. */
  async #addDestinations({ entitlements }: Suggestion, passes: (added: string[]) => Promise<boolean>): Promise<void> {
    const { runnable, kept, hasData } = this.trials;
    if (
      entitlements.includes('network.none') ||
      runnable.sharesNetwork ||
      kept.some((name) => name.startsWith('network.allow'))
    )
      return;
    if (!this.#destinations) {
      this.#untested.set('seeing where it connects needs root and strace on its host', ['network.allow']);
      return;
    }
    const request = allowing([...new Set([...this.#destinations, ...(runnable.peers ?? [])])]);
    const ranks = [...this.#baseline.ports.values()];
    const isDatabase =
      hasData && ranks.length > 0 && ranks.every((rank) => rank === 1 || rank === 2) && !this.#destinations.length;
    if ((this.#baseline.isJob || isDatabase) && (await passes(request))) entitlements.push(...request);
    else this.#tighter.push(`If it reaches nothing else later, add ${request.join(',')}`);
  }

  async #tryOwnUser(entitlements: readonly string[]): Promise<void> {
    const users = new Set(this.#baseline.processes.map(({ user }) => user));
    const [user = '0:'] = users;
    const { runnable } = this.trials;
    if (users.size > 1 || user.startsWith('0:') || runnable.input.spec.process?.user?.uid || !runnable.hasEngine)
      return;
    const rest = entitlements.filter((name) => !/^security\.(?:service|confined|keep=.*)$/.test(name));
    const tight = ['security.confined', 'security.keep=none', 'security.non-root'];
    if (await this.trials.attempt([...rest, ...tight], `the user ${user}`, user)) return;
    this.#tighter.push(
      `It also works when it starts as its own user. If ${user} owns its data, use --user ${user}, with ${tight.join(',')} in place of its level and its capabilities`,
    );
  }

  async advise(): Promise<Advice> {
    const { trials } = this;
    const { input, policy, answer } = trials.runnable;
    const families = levelsOf(policy, rulesFor(policy, podOf(input.spec, { bundle: input.folder })?.namespace));
    const attempt: Attempt = async (request, label) => {
      // These only refuse, or change nothing of a container that they suit, so the last trial speaks for them.
      if (/^(?:host\.(?:mounts\.safe|processes\.none)|security\.non-root)$/.test(label))
        return trials.refusalOf(request);
      if (label === 'security.confined' && this.#changesUser) return 'its workers run as another user';
      if (label === CONFIRMING) trials.restarts = true;
      return trials.attempt(request, label);
    };
    const passed = async (request: readonly string[]) => {
      this.#destinations ??= await destinationsUsed(trials, request);
    };
    const found = await search(families, attempt, { passed, skips: this.#skips, refine: this.#refine }).catch(
      (error) => {
        // What fails only on a second start needs a search that starts it twice throughout.
        if (!(error instanceof Unrepeatable) || trials.hasData) throw error;
        this.#untested.clear();
        this.#tighter.length = 0;
        return search(families, attempt, { skips: this.#skips, refine: this.#refine });
      },
    );
    await this.#tryOwnUser(found.entitlements);
    if (found.entitlements.some((name) => name.startsWith('security.fs-'))) {
      this.#tighter.push(
        'If it never runs a program or loads a library that it wrote itself, add security.fs-no-new-programs',
      );
    }
    const entitlements = [...new Set([...found.entitlements, ...trials.kept])].sort();
    const unjudged = [
      ...[...this.#untested].map(([why, names]) => `${names.join(', ')}: ${why}`),
      ...trials.runnable.notes,
      'ceilings, and whatever it does only later or rarely, such as a reload. If that fails, "entitle why" names the cause',
    ];
    return {
      name: input.name,
      entitlements,
      answer: answer(entitlements),
      failures: found.failures,
      unjudged,
      tighter: this.#tighter,
      destinations: this.#destinations,
    };
  }
}

export function suggestFor(runnable: Runnable, options: TrialOptions, progress: Progress): Promise<Advice> {
  const kept = ownRequest(runnable.input).filter((name) => !SEARCHED.test(name));
  return new Suggester(new Trials(runnable, kept, options, progress)).advise();
}
