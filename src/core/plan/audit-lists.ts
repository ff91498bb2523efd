// A container's audit lists. Nothing in them is enforced, and so no mistake in them is a refusal.
import { type Edit, widens } from '../edits/edit.js';
import { type Entitlement, slotOf } from '../entitlements/entitlement.js';
import { splitName } from '../entitlements/name.js';
import { type Part, partsOf, partsOfAll } from '../entitlements/part.js';
import {
  AUDIT_ANNOTATION,
  AUDIT_VARIABLE,
  containerKeys,
  containerOfKey,
  splitRequest,
} from '../entitlements/request.js';
import { caught, quote } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import { isLikeAudit } from '../policy/near-misses.js';
import { rulesFor } from '../policy/policy.js';
import type { Circumstances } from '../policy/select.js';
import { combine } from './combine.js';
import { entitlementsIn } from './named.js';
import type { InForce } from './plan.js';

/** Each list is judged by itself, so neither an image nor a container's author can quieten another's. */
export interface AuditList {
  source: 'annotation' | 'environment' | 'policy';
  names: string[];
}

export interface Audit {
  lists: AuditList[];
  /** What is misspelt, or cannot be judged. The lists have all the rest. */
  problems: string[];
}

const MOST_PROBLEMS = 10;

/** What these stop leaves no use in a history. */
const NEVER_SEEN: readonly Edit['kind'][] = [
  'ceiling',
  'engine-api',
  'api-access',
  'apparmor-file',
  'refuse-root',
  'refuse-unsafe-mounts',
];
/** These stop only reads, which a history lacks. Most entitlements have some beside the edits that matter. */
const ONLY_READS: readonly Edit['kind'][] = ['mask-paths', 'mask-matches', 'apparmor-rules'];

/** Why a history cannot judge an entitlement with these parts, if it cannot. */
export function whyUnjudged(asked: Entitlement, parts: readonly Part[]): string | undefined {
  const edits = parts.flatMap((part) => part.edits);
  if (edits.every(widens)) return `${asked.fullName} takes nothing away, so there is nothing to audit. Take it out`;
  const isUnseen =
    edits.some(({ kind }) => NEVER_SEEN.includes(kind)) ||
    edits.every((edit) => widens(edit) || ONLY_READS.includes(edit.kind));
  return isUnseen
    ? `no history can tell all that ${asked.fullName} would stop. Take it out, and try it with "entitle why -e" or on one container`
    : undefined;
}

function read(written: unknown, place: string, circumstances: Circumstances, problems: string[]): Entitlement[] {
  const { policy, host } = circumstances;
  const note = (problem?: string) => problem && problems.push(`${place}: ${problem}`);
  const isText = (value: unknown) => typeof value === 'string';
  if (!isText(written) && !(Array.isArray(written) && written.every(isText))) {
    note(written === undefined ? undefined : 'it is not a list of texts. Write it like ["network.none"]');
    return [];
  }
  const { value: items = [], refusal } = caught(() => splitRequest(written as string | string[]));
  note(refusal);
  const asked = items.flatMap((item) => {
    // Looking for the nearest name is slow, and an image chooses how many wrong ones there are.
    if (problems.length >= MOST_PROBLEMS && !policy.catalogue.has(splitName(item)[0])) return [];
    const one = caught(() => {
      const found = policy.catalogue.resolve(item);
      for (const own of found) note(whyUnjudged(own, partsOf(own, policy.catalogue, {}, host)));
      return found;
    });
    note(one.refusal);
    return one.value ?? [];
  });
  note(caught(() => combine(partsOfAll(asked, policy.catalogue, {}, host))).refusal);
  return asked;
}

/** Keys and variables that are nearly those of an audit list. */
function strays({ annotations = {}, process }: Spec, isInPod: boolean): string[] {
  const isRead = (key: string) =>
    key === AUDIT_ANNOTATION || (isInPod && containerOfKey(key, AUDIT_ANNOTATION) !== undefined);
  const keys = Object.keys(annotations).filter((key) => !isRead(key) && isLikeAudit(key));
  const variables = (process?.env ?? []).map((entry) => splitName(entry)[0]);
  return [
    ...keys.map((key) => `the annotation ${quote(key)} is ignored. An audit list goes in ${AUDIT_ANNOTATION}`),
    ...variables
      .filter((name) => name !== AUDIT_VARIABLE && isLikeAudit(name))
      .map((name) => `the variable ${quote(name)} is ignored. An audit list goes in ${AUDIT_VARIABLE}`),
  ];
}

export function auditOf(spec: Spec, circumstances: Circumstances): Audit {
  const { policy, pod } = circumstances;
  if (pod?.sandbox) return { lists: [], problems: [] };
  const problems = strays(spec, pod !== undefined);
  const listAt = (written: unknown, place: string) => read(written, place, circumstances, problems);
  const annotated = (key: string) => listAt(spec.annotations?.[key], `the annotation ${key}`);
  const own = (pod?.container ? containerKeys(pod.container, AUDIT_ANNOTATION) : []).flatMap(annotated);
  const ownSlots = new Set(own.map(slotOf));
  const prefix = `${AUDIT_VARIABLE}=`;
  const variable = spec.process?.env?.findLast((entry) => entry.startsWith(prefix))?.slice(prefix.length);
  const bySource = [
    ['annotation', [...own, ...annotated(AUDIT_ANNOTATION).filter((one) => !ownSlots.has(slotOf(one)))]],
    ['environment', listAt(variable, `the variable ${AUDIT_VARIABLE}`)],
    ['policy', listAt(rulesFor(policy, pod?.namespace).audit, `audit in ${policy.file}`)],
  ] as const;
  const lists = bySource
    .filter(([, asked]) => asked.length)
    .map(([source, asked]) => ({ source, names: [...new Set(asked.map(({ fullName }) => fullName))].sort() }));
  return { lists, problems: problems.slice(0, MOST_PROBLEMS) };
}

/**
 * What a container would have if an audit list were enforced too. `audited` is the list with all that it includes, and
 * `inherited` is what is enforced now in the families that the list leaves alone.
 */
export function underAudit(
  names: readonly string[],
  enforced: readonly InForce[],
  circumstances: Circumstances,
): { audited: InForce[]; inherited: InForce[] } {
  const { catalogue } = circumstances.policy;
  const isKnown = (name: string) => catalogue.has(splitName(name)[0]);
  const slotOfName = ({ name }: { name: string }) => slotOf(catalogue.entry(splitName(name)[0]));
  const known = names.filter(isKnown);
  const binding = catalogue.resolve(known).flatMap((one) => catalogue.expand(one, false));
  const [bindingNames, bindingSlots] = [new Set(binding.map(({ fullName }) => fullName)), new Set(binding.map(slotOf))];
  const inherited = enforced.filter((one) => isKnown(one.name) && !bindingSlots.has(slotOfName(one)));
  const filled = new Set([...bindingSlots, ...inherited.map(slotOfName)]);
  // What an entitlement includes only as a default gives way to a list that is there.
  const audited = entitlementsIn(known, circumstances).filter(
    (one) => bindingNames.has(one.name) || !filled.has(slotOfName(one)),
  );
  return { audited, inherited };
}
