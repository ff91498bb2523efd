// Who asked for what, and who may have it.
import { widens } from '../edits/edit.js';
import type { Host } from '../edits/host.js';
import { type Entitlement, slotOf } from '../entitlements/entitlement.js';
import { isGrant, labelOf, type Part, partsOfAll } from '../entitlements/part.js';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../entitlements/request.js';
import { Refusal, within } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { isAllowed } from './allow.js';
import type { Pod } from './pod.js';
import { type Policy, type Rules, rulesFor } from './policy.js';
import type { Requests } from './requests.js';
import { suitsSandbox } from './sandbox.js';
import { commonTo, inSlot, isAsTight, notIn, oneOfEach } from './slots.js';

/** `change`: "entitle allow" added it to a container that runs. */
export type Source = 'change' | 'annotation' | 'container annotation' | 'environment' | 'default' | 'required';

export interface Selected extends Part {
  source: Source;
}

export interface Circumstances {
  policy: Policy;
  host: Host;
  pod?: Pod;
  /** Patterns allowed for this one call, besides the policy's. */
  allow?: readonly string[];
}

const namesOf = (parts: readonly Part[]) =>
  parts.slice(0, 10).map(labelOf).join(', ') + (parts.length > 10 ? ', …' : '');
const stacks = (parts: readonly Part[]) => parts[0]?.entitlement.traits.repeats === 'stack';

/** The entitlements that a container gets. Refuses a request that the policy does not permit. */
export function select(spec: Spec, requests: Requests, { policy, host, pod, allow = [] }: Circumstances): Selected[] {
  const rules = rulesFor(policy, pod?.namespace);
  const gather = (source: Source, asked: readonly Entitlement[]) =>
    partsOfAll(asked, policy.catalogue, spec, host).map((part) => ({ ...part, source }));
  const requested = (source: Source, text = '') =>
    gather(source, policy.catalogue.resolve(text)).filter((part) => !(pod?.sandbox && isGrant(part)));

  const ofContainer = requested('container annotation', requests.container);
  const ofPod = notIn(ofContainer, requested('annotation', requests.annotation));
  const annotated = oneOfEach([...ofContainer, ...ofPod]);
  const defaults = oneOfEach(gather('default', rules.defaults));
  const required = oneOfEach(gather('required', rules.require));
  const binding = rules.require.flatMap((one) => policy.catalogue.expand(one, false)).map(({ fullName }) => fullName);
  const ofImage = within(`${REQUEST_VARIABLE} in the container's environment`, () =>
    oneOfEach(notIn(annotated, requested('environment', requests.environment))),
  );

  const slots = new Set([annotated, defaults, required, ofImage].flat().map((part) => slotOf(part.entitlement)));
  const selected = [...slots].flatMap((slot) => {
    const [asked = [], fallback = [], imposed = [], image = []] = [annotated, defaults, required, ofImage].map(
      (parts) => inSlot(slot, parts),
    );
    const floor = imposed.filter((part) => binding.includes(part.entitlement.fullName));
    const given = floor.length || fallback.length ? atLeast(floor, fallback) : imposed;
    const common = !asked.length && given.length && !isAsTight(given, image) ? commonTo(image, given) : undefined;
    if (common) return gather('environment', policy.catalogue.resolve(common));
    if (!asked.length) return tightenedByImage(given, image, policy);
    if (stacks(asked)) return [...asked, ...floor];
    if (floor.length && !isAsTight(asked, floor)) {
      throw new Refusal(
        `${namesOf(asked)} is looser than ${namesOf(floor)}, which ${policy.file} requires. Ask for that or something tighter`,
      );
    }
    return asked;
  });

  const fromPolicy = [...defaults, ...required].map((part) => part.entitlement.fullName);
  const unauthorised = annotated.filter(
    (part) =>
      isGrant(part) &&
      !isAllowed(part.asked, [...rules.allow, ...allow]) &&
      !fromPolicy.includes(part.entitlement.fullName),
  );
  if (unauthorised.length) throw notAllowed(unauthorised, policy, rules, pod);
  return oneOfEach(pod?.sandbox ? selected.map((part) => forSandbox(part, pod)) : selected);
}

/** The default where it is as tight as what is required, else that. */
function atLeast(floor: Selected[], fallback: Selected[]): Selected[] {
  if (stacks(fallback)) return [...floor, ...fallback];
  return floor.length && (!fallback.length || isAsTight(floor, fallback) || !isAsTight(fallback, floor))
    ? floor
    : fallback;
}

/** An image sets its own environment, so what it asks for there can only tighten. */
function tightenedByImage(given: Selected[], image: Selected[], policy: Policy): Selected[] {
  const need = image.find(isGrant);
  if (need && !(given.some(isGrant) && isAsTight(image, given))) {
    const name = need.asked.fullName;
    throw new Refusal(
      `${REQUEST_VARIABLE} in the container's environment asks for the grant ${name}, but can only tighten. To give it, ` +
        `set the annotation ${REQUEST_ANNOTATION}=${name} and put allow = ["${name}"] in ${policy.file}; ` +
        `or, without annotations, use a runtime whose policy has defaults = ["${name}"]`,
    );
  }
  if (stacks(image)) return [...given, ...image];
  if (!given.length) return image;
  return image.length && isAsTight(image, given) && !isAsTight(given, image) ? image : given;
}

function notAllowed(parts: Part[], policy: Policy, rules: Rules, pod: Pod | undefined): Refusal {
  const names = [...new Set(parts.map((part) => part.asked.fullName))];
  const line = `allow = [${[...rules.allow, ...names].map((name) => JSON.stringify(name)).join(', ')}]`;
  const lead = `the policy does not allow the grant ${names.join(', ')}`;
  // A line at the top of the policy would give the grant to every namespace.
  if (pod?.namespace) {
    return new Refusal(
      `${lead} in the namespace ${pod.namespace}. To allow it there, put this line under [namespace.${pod.namespace}] ` +
        `in the policy that the nodes get as ${policy.file}: ${line}`,
    );
  }
  return new Refusal(
    `${lead}. To allow it, put this line in ${policy.file}: ${line} (or, for one call by hand, set ENTITLED_RUNC_ALLOW=${names.join(',')})`,
  );
}

/** One that merely claims to be a sandbox keeps every restriction of the policy's. */
function forSandbox(part: Selected, pod: Pod): Selected {
  const bound = pod.sandbox === 'claimed' && (part.source === 'required' || part.source === 'default');
  return { ...part, edits: part.edits.filter((edit) => (bound ? !widens(edit) : suitsSandbox(edit))) };
}
