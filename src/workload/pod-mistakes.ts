// What is wrong with the way that a manifest asks for entitlements.
import {
  AUDIT_ANNOTATION,
  containerKey,
  containerOfKey,
  REQUEST_ANNOTATION,
  REQUEST_VARIABLE,
} from '../core/entitlements/request.js';
import { dig, entriesAt, textAt } from '../core/oci/json-fields.js';
import { formatPath } from '../core/oci/json-value.js';
import { isLikeAudit, isLikeOurs } from '../core/policy/near-misses.js';
import { containersOf } from './pod.js';
import { at, type Path } from './yaml.js';

/** Each mistake that would leave a request without effect, by its place in the object. */
export function mistakesIn(object: unknown, path: Path): [Path, string][] {
  const template = at(object, path);
  const oursAt = (place: Path) =>
    entriesAt(at(object, place))
      .filter(([key]) => isLikeOurs(key) || isLikeAudit(key))
      .map(([key, value]) => ({ key, value, place: [...place, key] }));
  const names = containersOf(template).map(({ container }) => textAt(container, 'name') ?? '');
  const annotations = oursAt([...path, 'metadata', 'annotations']);
  const outer = path.flatMap((_, depth) => oursAt([...path.slice(0, depth), 'metadata', 'annotations']));
  const labels = oursAt([...path, 'metadata', 'labels']).filter(
    ({ key }) => key.startsWith(REQUEST_ANNOTATION) || key.startsWith(AUDIT_ANNOTATION),
  );
  // An audit list needs no wrapper.
  const asks =
    [...annotations, ...outer].some(({ key }) => isLikeOurs(key)) ||
    JSON.stringify(template).includes(REQUEST_VARIABLE);
  const mistakes: [Path, string | false][] = [
    ...outer.map(({ key, place }): [Path, string] => [
      place,
      `the annotation ${key} is on the ${dig(object, 'kind')}, and its pods never get it. Move it to ${formatPath([...path, 'metadata', 'annotations'])}`,
    ]),
    ...labels.map(({ key, place }): [Path, string] => [
      place,
      `${key} is a label, which the wrapper never sees. Make it an annotation`,
    ]),
    ...annotations.map(({ key, value, place }): [Path, string | false] => {
      if (typeof value !== 'string')
        return [place, `the annotation ${key} is not a string. Write its entitlements on one line`];
      const wanted = containerOfKey(key) ?? containerOfKey(key, AUDIT_ANNOTATION);
      if (wanted === undefined) return [place, false];
      if (!names.includes(wanted))
        return [place, `the annotation ${key} is for a container that the pod lacks. Name one of ${names.join(', ')}`];
      const fitting = containerKey(wanted, isLikeAudit(key) ? AUDIT_ANNOTATION : REQUEST_ANNOTATION);
      return [
        place,
        fitting.includes('/') &&
          key !== fitting &&
          `the annotation ${key} has a longer key than Kubernetes allows. Write ${fitting}`,
      ];
    }),
    [
      [...path, 'spec'],
      Boolean(asks) &&
        !textAt(template, 'spec', 'runtimeClassName') &&
        'it has no runtimeClassName, so its request counts only on nodes whose default runtime is the wrapper. Add runtimeClassName: entitled-runc',
    ],
  ];
  return mistakes.filter((mistake): mistake is [Path, string] => mistake[1] !== false);
}
