// The search for the tightest request that works. It knows nothing of containers: `attempt` asks for their trials.
import { Refusal } from '../../core/oci/refusal.js';
import type { Levels } from './levels.js';
import type { Search } from './question.js';

/** Returns the failure, or nothing for a pass. `label` says what is being tried. */
export type Attempt = (request: readonly string[], label: string) => Search<string | undefined>;

export interface Suggestion {
  entitlements: string[];
  /** Each restriction that the workload failed under, and each grant that it needed, with what happened otherwise. */
  failures: { entitlement: string; failure: string }[];
}

/** A restriction that no trial can judge. */
export interface Untested {
  name: string;
  why: string;
}

export type Tightened = Suggestion & { untested: Untested[] };

type Choice = Map<Levels, string>;

const changed = (choice: Choice, family: Levels, name?: string): Choice =>
  new Map([...[...choice].filter(([other]) => other !== family), ...(name ? [[family, name] as const] : [])]);

/** The least that makes a failing workload pass. Single steps come first, so it never runs with more than it must. */
function* open(families: readonly Levels[], attempt: Attempt): Search<Choice | undefined> {
  function* passes(choice: Choice): Search<boolean> {
    const names = [...choice.values()];
    return choice.size > 0 && !(yield* attempt(names, names.join(' + ')));
  }
  const depth = Math.max(0, ...families.map((family) => family.grants.length));
  for (let level = 0; level < depth; level++) {
    for (const family of families) {
      const single = changed(new Map(), family, family.grants[level]);
      if (yield* passes(single)) return single;
    }
    const open = families.filter((family) => family.grants.length);
    let choice: Choice = new Map(open.map((family) => [family, family.grants.slice(0, level + 1).at(-1) ?? '']));
    if (choice.size < 2 || !(yield* passes(choice))) continue;
    for (const family of open.toReversed()) {
      const milder = family.grants.slice(0, family.grants.indexOf(choice.get(family) ?? ''));
      for (const name of [undefined, ...milder]) {
        if (!(yield* passes(changed(choice, family, name)))) continue;
        choice = changed(choice, family, name);
        break;
      }
    }
    return choice;
  }
  return undefined;
}

/** The grants, or the levels looser than a default, with which the workload first passes. `families` go from the mildest grants to the most dangerous. */
export function* firstPassing(families: readonly Levels[], attempt: Attempt): Search<Suggestion> {
  const bare = yield* attempt([], 'no entitlements');
  const opened = bare ? yield* open(families, attempt) : new Map<Levels, string>();
  if (!opened) {
    throw new Refusal(
      `the workload fails as it is, and with every grant that the policy allows: ${bare}. Correct that, or allow what it needs`,
    );
  }
  const entitlements = [...opened.values()];
  return {
    entitlements,
    failures: entitlements.map((entitlement) => ({ entitlement, failure: `needed; with no entitlements ${bare}` })),
  };
}

/** Tightens each family of a request that passes as far as it still does. */
export function* tightened(
  families: readonly Levels[],
  given: Suggestion,
  attempt: Attempt,
  whySkipped: (restriction: string) => string | undefined,
): Search<Tightened> {
  const [failures, untested] = [[...given.failures], [] as Untested[]];
  let choice: Choice = new Map(
    families.flatMap((family) =>
      given.entitlements.filter((name) => family.grants.includes(name)).map((name) => [family, name] as const),
    ),
  );
  for (const family of families) {
    for (const name of family.restrictions) {
      if (choice.get(family) === name) break;
      const why = whySkipped(name);
      if (why) untested.push({ name, why });
      if (why) continue;
      const tighter = changed(choice, family, name);
      const failure = yield* attempt([...tighter.values()], name);
      if (failure) failures.push({ entitlement: name, failure });
      else choice = tighter;
      if (!failure) break;
    }
  }
  return { entitlements: [...choice.values()], failures, untested };
}
