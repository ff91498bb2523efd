// From a workload's needs to a request that stops none of them, and that trials confirm.

import { editsOfKind } from '../../edits/edit.js';
import { canonicalCapability } from '../../edits/process/capability-names.js';
import { keeping } from '../../entitlements/catalogue/keep.js';
import { folderOf, outermost } from '../../oci/paths.js';
import { Refusal } from '../../oci/refusal.js';
import type { Baseline } from '../../trials/checker.js';
import { isBroad } from '../../watch/places.js';
import { capabilitiesIn } from '../../watch/use.js';
import { preview } from '../../workloads/input.js';
import { editsNamed } from '../cancelled.js';
import { writing } from '../remedy.js';
import { stoppedBy } from '../verdict.js';
import { whyHarmless } from '../why/findings.js';
import { fewestCapabilities, fewestFolders } from './fewest.js';
import { type Need, needOfEntry } from './need.js';
import { type Attempt, type Levels, type Suggestion, tightened } from './search.js';
import type { Trials } from './trials.js';
import { whyUntested } from './untested.js';

export const CONFIRMING = 'the whole set';

/** A trial stops at its first denial, so a few rounds may be needed. */
const MOST_ROUNDS = 3;

/** These only refuse, or change nothing of a container that they suit. */
const NEEDS_NO_TRIAL = ['host.mounts.safe', 'host.processes.none', 'security.non-root'];

const isOpenFolder = ({ kind }: Need) => kind === 'write';
const foldersOf = (needs: readonly Need[]) =>
  outermost(needs.filter(isOpenFolder).map(({ subject }) => subject)).sort();
const readOnlyBut = (folders: readonly string[]) => (folders.includes('/') ? [] : writing(folders));

const byTrial = (kind: 'capability' | 'write', subject: string, reason: string): Need => ({
  kind,
  subject,
  source: 'trial',
  reason,
});

export class Fitting {
  /** By the reason, the restrictions that no trial can judge. */
  readonly untested = new Map<string, string[]>();
  /** It grows when a trial shows more. */
  readonly needs: Need[];

  /** `opened` is what the workload needs in order to pass at all. */
  constructor(
    private readonly trials: Trials,
    private readonly families: readonly Levels[],
    private readonly opened: Suggestion,
    needs: readonly Need[],
  ) {
    this.needs = needs.filter((need) => !whyHarmless(need));
  }

  #stoppedNeed(name: string): Need | undefined {
    // Some restrictions yield to a grant.
    const edits = editsNamed([name, ...this.opened.entitlements].map((name) => ({ name })));
    return this.needs.find((need) => stoppedBy(need, edits).includes(name));
  }

  #skips = (name: string): boolean => {
    const why = whyUntested(name, this.trials.runnable, this.trials.checker.baseline as Baseline);
    if (why) this.untested.set(why, [...new Set([...(this.untested.get(why) ?? []), name])]);
    return why !== undefined;
  };

  /** The tightest level of each family that stops no need. With `runs`, each must pass a trial too. */
  #levels(runs: boolean): Promise<Suggestion> {
    const attempt: Attempt = async (request, name) => {
      const need = this.#stoppedNeed(name);
      return (
        need?.reason ??
        (runs && !NEEDS_NO_TRIAL.includes(name) ? this.trials.attempt(request, name) : this.trials.refusalOf(request))
      );
    };
    return tightened(this.families, this.opened, attempt, this.#skips);
  }

  /** The capabilities that it still has under `levels`, but for those that are granted. */
  async #capabilitiesUnder(levels: readonly string[]): Promise<string[]> {
    const { runnable, kept } = this.trials;
    const { spec, edits } = await preview(runnable.input, runnable.policy, [...kept, ...levels].join(','));
    const granted = editsOfKind(edits, 'grant-capabilities').flatMap((edit) => edit.capabilities);
    return (spec.process?.capabilities?.bounding ?? [])
      .map(canonicalCapability)
      .filter((name) => !granted.includes(name));
  }

  /** `levels` with the capabilities and the folders of the needs. The policy may not let a request name those. */
  async #whole(levels: readonly string[], needs = this.needs): Promise<string[]> {
    const needed = needs.flatMap(capabilitiesIn);
    const keep = keeping((await this.#capabilitiesUnder(levels)).filter((name) => needed.includes(name)));
    const request = [...levels];
    for (const more of [[keep], readOnlyBut(foldersOf(needs))])
      if (!(await this.trials.refusalOf([...request, ...more]))) request.push(...more);
    return request.sort();
  }

  #confirm(request: readonly string[]): Promise<string | undefined> {
    this.trials.restarts = true;
    return this.trials.attempt(request, CONFIRMING, { isWatched: true });
  }

  /** A new folder that is named by itself is made in advance, which a program that wants to make it does not always take. */
  #widenFolders(): boolean {
    const wider = this.needs.flatMap((need): Need[] => {
      const subject = folderOf(need.subject);
      const isNew = need.kind === 'write' && need.access?.verb === 'create' && isBroad(subject) && subject !== '/';
      return isNew ? [{ ...need, subject, access: undefined }] : [];
    });
    const missing = wider.filter(({ subject }) => !foldersOf(this.needs).includes(subject));
    this.needs.push(...missing);
    return missing.length > 0;
  }

  /** For a workload that cannot be run here. */
  async unconfirmed(): Promise<Suggestion> {
    const { entitlements: levels, failures } = await this.#levels(false);
    return { entitlements: await this.#whole(levels), failures };
  }

  /** For evidence that has every capability: one trial confirms it, and what that is denied is added. */
  async byEvidence(): Promise<Suggestion | undefined> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const { entitlements: levels, failures } = await this.#levels(false);
      const entitlements = await this.#whole(levels);
      const failure = await this.#confirm(entitlements);
      const edits = editsNamed(entitlements.map((name) => ({ name })));
      const denied = this.trials.denied.filter(
        (entry) => stoppedBy(entry, edits).length && (failure || !whyHarmless(entry)),
      );
      // A second start does things that the first did not, and a program may go on in silence without them.
      this.needs.push(...denied.map((entry) => needOfEntry(entry, 'trial')));
      if (!failure && (!denied.length || round === MOST_ROUNDS - 1)) return { entitlements, failures };
      if (failure && (round > 0 || !denied.length) && !this.#widenFolders() && !denied.length) break;
    }
    return undefined;
  }

  /** For a workload that could not be watched, or that fails for a cause that no event shows. */
  async byTrials(): Promise<Suggestion> {
    const { trials, needs } = this;
    const { entitlements: levels, failures } = await this.#levels(true);
    const needed = needs.flatMap(capabilitiesIn);
    const present = await this.#capabilitiesUnder(levels);
    const fixed = present.filter((name) => needed.includes(name));
    const passes = async (more: string[]) => !(await trials.attempt([...levels, ...more], more.join(',')));
    const open = present.filter((name) => !fixed.includes(name));
    for (const name of await fewestCapabilities(open, (rest) => passes([keeping([...fixed, ...rest])])))
      needs.push(byTrial('capability', name, 'a trial fails without it'));

    let failure = await this.#confirm(await this.#whole(levels));
    if (failure && this.#widenFolders()) failure = await this.#confirm(await this.#whole(levels));
    if (failure) {
      failures.push({ entitlement: 'security.fs-read-only', failure });
      needs.push(byTrial('write', '/', `with a read-only root, ${failure}`));
      failure = await this.#confirm(await this.#whole(levels));
    }
    const entitlements = await this.#whole(levels);
    if (!failure) return { entitlements, failures };
    throw new Unrepeatable(
      `${entitlements.join(',')} passed once and then failed: ${failure}. Make the workload or its check repeatable`,
    );
  }

  /** Takes from a request that passes all that the workload uses and can do without. */
  async trimmed({ entitlements, failures }: Suggestion): Promise<Suggestion> {
    const { trials } = this;
    const levels = entitlements.filter((name) => !/^security\.(?:keep=|fs-)/.test(name));
    let needs = this.needs;
    const only = (kind: Need['kind'], all: readonly string[], kept: readonly string[]) =>
      needs.filter((need) => need.kind !== kind || !all.includes(need.subject) || kept.includes(need.subject));
    const passes = async (fewer: Need[], label: string) =>
      !(await trials.attempt(await this.#whole(levels, fewer), label));
    const used = [
      ...new Set(needs.filter((need) => need.kind === 'capability' && need.operation).map(({ subject }) => subject)),
    ];
    needs = only(
      'capability',
      used,
      await fewestCapabilities(used, (rest) => passes(only('capability', used, rest), keeping(rest))),
    );
    const folders = foldersOf(needs);
    const within = (kept: readonly string[]) =>
      needs.filter((need) => !isOpenFolder(need) || kept.includes(need.subject));
    needs = within(await fewestFolders(folders, (rest) => passes(within(rest), readOnlyBut(rest).join(','))));

    this.needs.splice(0, this.needs.length, ...needs);
    // With fewer capabilities, a tighter level may do.
    const tighter = await this.#levels(false);
    const request = await this.#whole(tighter.entitlements);
    const isSame = tighter.entitlements.every((name) => levels.includes(name));
    return isSame || !(await this.#confirm(request))
      ? { ...tighter, entitlements: request }
      : { entitlements: await this.#whole(levels), failures };
  }
}

export class Unrepeatable extends Refusal {}
