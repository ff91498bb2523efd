import { splitName } from '../../core/entitlements/name.js';
import { caught } from '../../core/oci/refusal.js';
import { type Plan, plan } from '../../core/plan/plan.js';
import { planFor, type Target } from '../../core/plan/preview.js';
import { emptyPolicy } from '../../core/policy/policy.js';
import { type Enforced, RULES, type Rule } from './rules.js';

export interface Finding extends Pick<Rule, 'id' | 'cis' | 'level'> {
  message: string;
  /** Missing where no entitlement fixes it. */
  entitlement?: string;
  remedy: string;
  /** What the entitlement may stop, as only a trial can tell whether the workload does without that. */
  caution?: string;
}

export interface Assessment {
  findings: Finding[];
  /** What no request can fix on this host. It does not count as a finding. */
  notes: string[];
  /** A request that this host would accept for the spec as it stands. */
  entitlements: string[];
}

/** Judges the spec as it would run. `isBypassed`: not through the wrapper, so that neither its request nor the policy holds. */
export function assess(target: Target, request?: string, isBypassed = false): Assessment {
  const { policy, host } = target;
  const enforce = (planned: Plan): Enforced => ({ ...planned, host, original: target.spec });
  const intended = planFor(target, request);
  const enforced = enforce(
    isBypassed
      ? plan(target.spec, {}, { ...target, policy: { ...emptyPolicy(policy.file), catalogue: policy.catalogue } })
      : intended,
  );
  const broken = (one: Enforced) => RULES.filter((rule) => rule.find(one));
  const attempt = (names: readonly string[]) => caught(() => broken(enforce(planFor(target, names.join(','))))).value;

  // A stock image that starts as root changes user, which security.confined would stop.
  const isRoot = !enforced.spec.process?.user?.uid;
  const findings: Finding[] = [];
  const notes: string[] = [];
  const entitlements: string[] = [];
  for (const rule of broken(enforced)) {
    const { id, cis, level, byHand } = rule;
    const fixes = rule.fixes.flatMap((name) =>
      name === 'security.confined' && isRoot ? ['security.service', name] : name,
    );
    const message = `the container ${rule.find(enforced)}`;
    if (id === 'no-apparmor' && !host.apparmorLabel) {
      notes.push(`${message} (CIS ${cis}), and none can be loaded from here. Where one can, ${fixes[0]} adds it`);
      continue;
    }
    const fix = fixes.find((name) => attempt([...entitlements, name]));
    if (fix && !entitlements.includes(fix)) entitlements.push(fix);
    const entitlement = fix ?? fixes[0];
    const first = byHand ?? 'change that in the spec';
    const remedy = fix
      ? `add ${fix}`
      : `${first}${entitlement ? `, then add ${entitlement}` : '; no entitlement does that'}`;
    const caution = entitlement && policy.catalogue.entry(splitName(entitlement)[0]).traits.guide?.breaks;
    findings.push({ id, cis, level, message, entitlement, remedy, caution });
  }

  const own = intended.entitlements.filter(({ source }) => source.endsWith('annotation') || source === 'environment');
  const asked = new Set(own.map(({ name, via }) => via ?? name));
  // What was asked for already stays, unless it conflicts with a fix or brings a finding back.
  for (const name of asked) {
    const [without, withIt] = [attempt(entitlements), attempt([...entitlements, name])];
    const harmless = withIt?.every((rule) => without?.includes(rule) ?? true);
    if (harmless && !entitlements.includes(name)) entitlements.push(name);
  }
  return { findings, notes, entitlements: entitlements.sort() };
}
