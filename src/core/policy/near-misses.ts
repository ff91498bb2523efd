// Requests under a key or a variable that is nearly ours. No engine shows a warning, so they must not pass for none.
import type { Catalogue } from '../entitlements/lookup.js';
import { splitName } from '../entitlements/name.js';
import { distances } from '../entitlements/nearest.js';
import { containerOfKey, REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../entitlements/request.js';
import { quote, Refusal } from '../oci/refusal.js';
import type { Spec } from '../oci/spec.js';
import type { Pod } from './pod.js';
import type { Policy, Rules } from './policy.js';
import { MARK_ANNOTATION, RECORD_ANNOTATION } from './requests.js';

const LETTERS = 'entitledruncentitlements';
const AUDIT_LETTERS = 'entitledruncaudit';

const lettersOf = (key: string) =>
  key
    .slice(0, 100)
    .toLowerCase()
    .replace(/^io\b|[^a-z]/g, '');

const mayBeOurs = (key: string) => /tit|ent|run/i.test(key);
const distanceTo = (letters: string, key: string) => Math.min(...distances(letters, lettersOf(key)));

/** The key or the variable of an audit list, with up to two letters wrong and anything after it. */
export const isLikeAudit = (key: string) =>
  mayBeOurs(key) && distanceTo(AUDIT_LETTERS, key) <= 2 && distanceTo(LETTERS, key) > 4;

/** That of a request, with a few letters wrong and anything after it, or any other key in our name but an audit list's. */
export const isLikeOurs = (key: string) =>
  mayBeOurs(key) && (lettersOf(key).includes('entitledrunc') || distanceTo(LETTERS, key) <= 4) && !isLikeAudit(key);

const isLikeAnothers = (key: string) => /entitlements?$/i.test(key) && !isLikeAudit(key);

const namesIn = (value: string) => value.split(/[\s,;'"`[\]‘’“”]+/).map((item) => splitName(item)[0]);

/** Warnings about keys and variables that are ignored. Refuses one that holds an entitlement's name. */
export function strayRequests(spec: Spec, pod: Pod | undefined, catalogue: Catalogue): string[] {
  const known = [REQUEST_ANNOTATION, MARK_ANNOTATION, RECORD_ANNOTATION];
  const annotations = Object.entries(spec.annotations ?? {})
    .filter(([key]) => !known.includes(key) && !(pod && containerOfKey(key) !== undefined))
    .map(([key, value]) => ({ key, value, kind: 'annotation', place: REQUEST_ANNOTATION }));
  const variables = (spec.process?.env ?? [])
    .map(splitName)
    // A container may run a wrapper of its own.
    .filter(([key]) => key !== REQUEST_VARIABLE && !/^ENTITLED_RUNC_(?:ALLOW|POLICY|RUNTIME|NODE)$/.test(key))
    .map(([key, value = '']) => ({ key, value, kind: 'variable', place: REQUEST_VARIABLE }));

  return [...annotations, ...variables].flatMap(({ key, value, kind, place }) => {
    const isNear = isLikeOurs(key);
    if (!isNear && !isLikeAnothers(key)) return [];
    // Other programs have "entitlements" too, and one of theirs may well be called debug.
    const named = namesIn(value).find((name) => catalogue.has(name) && (isNear || name.includes('.')));
    if (!named) return isNear ? [`the ${kind} ${quote(key)} is ignored. A request goes in ${place}`] : [];
    const why = containerOfKey(key) !== undefined ? 'counts in a Kubernetes pod only' : 'is not one that we read';
    throw new Refusal(`the ${kind} ${quote(key)} names the entitlement ${named}, but ${why}. Rename it to ${place}`);
  });
}

/** Whether a spec that cannot be read for certain, given by its strings, could be held to any entitlement. */
export function mayHoldEntitlements(strings: readonly string[], policy: Policy): boolean {
  const imposes = ({ defaults, require }: Rules) => defaults.length + require.length > 0;
  const asks = (text: string, index: number) => {
    const [key, value = strings[index + 1] ?? ''] = splitName(text);
    if (isLikeOurs(key) && !key.startsWith('/')) return value.trim() !== '';
    return isLikeAnothers(key) && namesIn(value).some((name) => policy.catalogue.has(name));
  };
  return (
    imposes(policy.rules) ||
    [...policy.namespaces].some(([name, rules]) => imposes(rules) && strings.some((text) => text.includes(name))) ||
    strings.some(asks)
  );
}
