// What a request would do, for those who advise on one and enforce nothing.
import { BUILT_INS } from '../entitlements/catalogue/index.js';
import { slotOf } from '../entitlements/entitlement.js';
import { splitName } from '../entitlements/name.js';
import { containerOfKey, REQUEST_ANNOTATION, splitRequest } from '../entitlements/request.js';
import { caught } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { emptyPolicy } from '../policy/policy.js';
import { requestsOf } from '../policy/requests.js';
import { type Circumstances, select } from '../policy/select.js';
import { combine } from './combine.js';
import { type Plan, plan } from './plan.js';

/** A container's spec, with all that decides what a request makes of it. */
export interface Target extends Circumstances {
  spec: Spec;
}

export function withRequest(spec: Spec, request: string, container?: string): Spec {
  const others = Object.entries(spec.annotations ?? {}).filter(
    ([key]) => !container || containerOfKey(key) !== container,
  );
  return { ...spec, annotations: { ...Object.fromEntries(others), [REQUEST_ANNOTATION]: request } };
}

/** The plan for the spec as it is, or with `request` in place of its annotation. */
export function planFor(target: Target, request?: string): Plan {
  const spec = request === undefined ? target.spec : withRequest(target.spec, request, target.pod?.container);
  return plan(spec, requestsOf(spec, target.pod), target);
}

export const refusalOf = (target: Target, request: readonly string[]) =>
  caught(() => planFor(target, request.join(','))).refusal;

/** Why no container could have a request, whatever its spec and the policy's rules are. */
export function conflictIn(request: string, { policy: { file, catalogue }, host }: Circumstances): string | undefined {
  const spec = withRequest({}, request);
  const anywhere = { policy: { ...emptyPolicy(file), catalogue }, host, allow: ['*'] };
  return caught(() => combine(select(spec, requestsOf(spec, undefined), anywhere))).refusal;
}

/** What a spec asks for itself, by annotation or in its environment. */
export function ownRequest({ spec, pod }: Target): string[] {
  const { annotation, container, environment } = requestsOf(spec, pod);
  const slotOfName = (name: string) =>
    BUILT_INS.filter((one) => one.name === splitName(name)[0]).map(slotOf)[0] ?? splitName(name)[0];
  // As in a real start, an earlier place decides for a whole family.
  const taken: string[] = [];
  for (const text of [container, annotation, environment]) {
    const slots = taken.map(slotOfName);
    taken.push(...splitRequest(text ?? '').filter((name) => !slots.includes(slotOfName(name))));
  }
  return taken;
}
