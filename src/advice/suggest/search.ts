// The search for the tightest request that works. It knows nothing of containers: `attempt` runs them.
import { Refusal } from '../../oci/refusal.js';

/** The choices for one family or name, from tightest to loosest. */
export interface Levels {
  restrictions: string[];
  /** What may give a failing workload more: allowed grants, and levels looser than the policy's default. */
  grants: string[];
}

/** Returns the failure, or nothing for a pass. `label` says what is being tried. */
export type Attempt = (request: readonly string[], label: string) => Promise<string | undefined>;

export interface Suggestion {
  entitlements: string[];
  /** Each restriction that the workload failed under, and each grant that it needed, with what happened otherwise. */
  failures: { entitlement: string; failure: string }[];
}

type Choice = Map<Levels, string>;

const changed = (choice: Choice, family: Levels, name?: string): Choice =>
  new Map([...[...choice].filter(([other]) => other !== family), ...(name ? [[family, name] as const] : [])]);

/** The least that makes a failing workload pass. Single steps come first, so it never runs with more than it must. */
async function open(families: readonly Levels[], attempt: Attempt): Promise<Choice | undefined> {
  const passes = async (choice: Choice) => {
    const names = [...choice.values()];
    return choice.size > 0 && !(await attempt(names, names.join(' + ')));
  };
  const depth = Math.max(0, ...families.map((family) => family.grants.length));
  for (let level = 0; level < depth; level++) {
    for (const family of families) {
      const single = changed(new Map(), family, family.grants[level]);
      if (await passes(single)) return single;
    }
    const open = families.filter((family) => family.grants.length);
    let choice: Choice = new Map(open.map((family) => [family, family.grants.slice(0, level + 1).at(-1) ?? '']));
    if (choice.size < 2 || !(await passes(choice))) continue;
    for (const family of open.toReversed()) {
      const milder = family.grants.slice(0, family.grants.indexOf(choice.get(family) ?? ''));
      for (const name of [undefined, ...milder]) {
        if (!(await passes(changed(choice, family, name)))) continue;
        choice = changed(choice, family, name);
        break;
      }
    }
    return choice;
  }
  return undefined;
}

/** The grants, or the levels looser than a default, with which the workload first passes. `families` go from the mildest grants to the most dangerous. */
export async function firstPassing(families: readonly Levels[], attempt: Attempt): Promise<Suggestion> {
  const bare = await attempt([], 'no entitlements');
  const opened = bare ? await open(families, attempt) : new Map<Levels, string>();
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

/** Tightens each family of a request that passes as far as it still does. `skips` picks the levels that are not to be tried. */
export async function tightened(
  families: readonly Levels[],
  given: Suggestion,
  attempt: Attempt,
  skips: (restriction: string) => boolean = () => false,
): Promise<Suggestion> {
  const failures = [...given.failures];
  let choice: Choice = new Map(
    families.flatMap((family) =>
      given.entitlements.filter((name) => family.grants.includes(name)).map((name) => [family, name] as const),
    ),
  );
  for (const family of families) {
    for (const name of family.restrictions) {
      if (choice.get(family) === name) break;
      if (skips(name)) continue;
      const tighter = changed(choice, family, name);
      const failure = await attempt([...tighter.values()], name);
      if (failure) failures.push({ entitlement: name, failure });
      else choice = tighter;
      if (!failure) break;
    }
  }
  return { entitlements: [...choice.values()], failures };
}
