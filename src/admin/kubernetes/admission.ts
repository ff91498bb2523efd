// A ValidatingAdmissionPolicy for what a node cannot see, or sees only after "kubectl apply" has succeeded.
import type { JsonObject } from '../../core/oci/json-value.js';
import type { Policy } from '../../core/policy/policy.js';
import { admissionFacts } from './admission-facts.js';
import {
  type Classes,
  IS_NEW_OR_CHANGED,
  type Rule,
  refusalsFor,
  variablesFor,
  warningsFor,
} from './admission-rules.js';

const API_VERSION = 'admissionregistration.k8s.io/v1';

/** An update of a pod's status can change its annotations too. */
const RESOURCES = {
  '': ['pods', 'pods/status', 'replicationcontrollers'],
  apps: ['deployments', 'replicasets', 'statefulsets', 'daemonsets'],
  batch: ['jobs', 'cronjobs'],
};

/** Those of `variables` that `expressions` rest on, however indirectly. */
function usedBy(expressions: readonly string[], variables: Record<string, string>): [string, string][] {
  const used: [string, string][] = [];
  for (const [name, expression] of Object.entries(variables).reverse()) {
    const users = [...expressions, ...used.map(([, other]) => other)];
    if (users.some((user) => new RegExp(`\\bvariables\\.${name}\\b`).test(user))) used.unshift([name, expression]);
  }
  return used;
}

function policyWithBinding(
  name: string,
  rules: readonly Rule[],
  variables: Record<string, string>,
  action: 'Deny' | 'Warn',
): JsonObject[] {
  const validations = rules.map((rule) => ({
    expression: `variables.${rule.name}.size() == 0`,
    messageExpression: `[string(variables.${rule.name}[0])].map(fault, ${rule.message})[0]`,
  }));
  const all = { ...variables, ...Object.fromEntries(rules.map((rule) => [rule.name, rule.faults])) };
  const resourceRules = Object.entries(RESOURCES).map(([group, resources]) => ({
    apiGroups: [group],
    apiVersions: ['v1'],
    operations: ['CREATE', 'UPDATE'],
    resources,
  }));
  const spec = {
    failurePolicy: 'Fail',
    matchConstraints: { resourceRules },
    matchConditions: [{ name: 'is-new-or-changed', expression: IS_NEW_OR_CHANGED }],
    variables: usedBy(validations.flatMap(Object.values), all).map(([name, expression]) => ({ name, expression })),
    validations,
  };
  return [
    { apiVersion: API_VERSION, kind: 'ValidatingAdmissionPolicy', metadata: { name }, spec },
    {
      apiVersion: API_VERSION,
      kind: 'ValidatingAdmissionPolicyBinding',
      metadata: { name },
      spec: { policyName: name, validationActions: [action] },
    },
  ];
}

/** One policy that refuses and one that warns, each with its binding. `onlyWarns`: the first warns too. */
export function admissionObjects(policy: Policy, classes: Classes, onlyWarns = false): JsonObject[] {
  const variables = variablesFor(admissionFacts(policy), classes);
  return [
    ...policyWithBinding('entitled-runc', refusalsFor(classes), variables, onlyWarns ? 'Warn' : 'Deny'),
    ...policyWithBinding('entitled-runc-warnings', warningsFor(classes), variables, 'Warn'),
  ];
}
