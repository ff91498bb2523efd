import { BUILT_INS } from '../../core/entitlements/catalogue/index.js';
import { settled } from '../../core/oci/refusal.js';
import type { Spec } from '../../core/oci/spec.js';
import type { Policy, Rules } from '../../core/policy/policy.js';
import { decide } from '../../runtime/wrapper/decide.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { exists } from '../../system/lookup.js';
import { findProgram } from '../../system/programs.js';
import { type Finding, fromMessage, ok, problem, warning } from './finding.js';

const SAMPLE: Spec = {
  process: { args: ['true'], noNewPrivileges: true, user: { uid: 1000 } },
  mounts: [{ destination: '/etc/resolv.conf', type: 'bind', source: `/containers/${'0'.repeat(64)}/resolv.conf` }],
  linux: { namespaces: ['mount', 'pid', 'network', 'ipc'].map((type) => ({ type })) },
};

/** Why an ordinary container that asks for `request` under `rules` would not start, if it would not. */
async function refusalOf(policy: Policy, rules: Rules, request = ''): Promise<string | undefined> {
  const runtime = { path: findProgram(process.env.ENTITLED_RUNC_RUNTIME || 'runc') ?? '' };
  const situation = { folder: '/', runtime, policy: { ...policy, rules: { ...rules, allow: ['*'] } } };
  return (await settled(decide(SAMPLE, { annotation: request }, situation))).refusal;
}

/** What a policy has that no container could start under. */
export async function deadEnds(policy: Policy, area = 'policy'): Promise<Finding[]> {
  const places: [string, Rules][] = [
    ['', policy.rules],
    ...[...policy.namespaces].map(([name, rules]): [string, Rules] => [` in the namespace ${name}`, rules]),
  ];
  const texts: string[] = [];
  for (const [place, rules] of places) {
    const refusal = await refusalOf(policy, rules);
    if (refusal)
      texts.push(`no container${place} can start under the defaults and require of ${policy.file}: ${refusal}`);
  }
  const custom = policy.catalogue.entries.filter(
    (one) => !BUILT_INS.includes(one) && (one.kind === 'void' || one.value),
  );
  for (const { fullName } of custom) {
    const refusals = await Promise.all(
      places.map(([, rules]) => refusalOf(policy, { ...rules, defaults: [] }, fullName)),
    );
    if (refusals.every(Boolean)) texts.push(`no container can start with ${fullName}: ${refusals[0]}`);
  }
  return texts.map((text) => fromMessage(problem, area, text));
}

export async function policyFindings(): Promise<Finding[]> {
  const policy = await loadPolicy();
  const { file, rules } = policy;
  if (!exists(file)) {
    const text = `there is no ${file}, so nothing is granted, and a container that asks for nothing gets no restriction`;
    return [
      warning('policy', text, 'To change that, create the file with a line such as: require = ["host.mounts.safe"]'),
    ];
  }
  const problems = await deadEnds(policy);
  const namesOf = (list: Rules['require']) => list.map((one) => one.fullName);
  const lists = { allows: rules.allow, defaults: namesOf(rules.defaults), requires: namesOf(rules.require) };
  const summary = Object.entries(lists).map(([verb, names]) => `${verb} ${names.join(', ') || 'nothing'}`);
  return problems.length ? problems : [ok('policy', `${file}: ${summary.join('; ')}`)];
}
