// What a trial does with each setting of a workload. A setting that is not listed might harm something real, and is refused.
import { Refusal } from '../core/oci/refusal.js';

export type Treatment =
  /** Passed on as it is. */
  | { is: 'kept' }
  /** The trial has its own in its place. */
  | { is: 'replaced' }
  /** Left out, with a note to the user. */
  | { is: 'dropped'; why: string }
  /** Known, and there is no harmless way to try it. */
  | { is: 'refused'; why: string };

export type Treatments = ReadonlyMap<string, Treatment>;

/** Each row gives one treatment to a list of names that are parted by white space. */
export const treatments = (...rows: [Treatment, string][]): Treatments =>
  new Map(
    rows.flatMap(([treatment, names]) =>
      names
        .trim()
        .split(/\s+/)
        .map((name) => [name, treatment] as const),
    ),
  );

export const KEPT: Treatment = { is: 'kept' };
export const REPLACED: Treatment = { is: 'replaced' };
export const dropped = (why: string): Treatment => ({ is: 'dropped', why });

export const TAKES_TRAFFIC = 'could take an address or traffic from a live container';
export const REACHES_REAL = 'would lead to a real program or disk';
export const SHARES_NAMESPACE = 'would share a namespace with the host or a real container';

/** What the user is told of the ways in which trials differ from the workload. */
export class Notes {
  readonly #leftOut = new Map<string, Set<string>>();
  readonly #others = new Set<string>();

  add(text: string): void {
    this.#others.add(text);
  }

  leftOut(setting: string, why: string): void {
    this.#leftOut.set(why, (this.#leftOut.get(why) ?? new Set()).add(setting));
  }

  /** The treatment of a setting, once its note is taken. `shown` is its name as the user would write it. */
  treat(table: Treatments, name: string, shown: string): Treatment['is'] {
    const treatment = table.get(name);
    if (!treatment) {
      throw new Refusal(
        `trials do not know ${shown}, and so cannot tell that it harms nothing. Leave it out for the trials, or upgrade entitled-runc`,
      );
    }
    if (treatment.is === 'refused')
      throw new Refusal(`a trial cannot have ${shown}, which ${treatment.why}. Leave it out`);
    if (treatment.is === 'dropped') this.leftOut(shown, treatment.why);
    return treatment.is;
  }

  get all(): string[] {
    const leftOut = [...this.#leftOut].map(
      ([why, names]) => `trials run without ${[...names].join(', ')}, which ${why}`,
    );
    return [...leftOut, ...this.#others];
  }
}
