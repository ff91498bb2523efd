// Strategic merge patches for a manifest's objects, for kubectl patch or Kustomize.

import { stringify } from 'yaml';
import { AUDIT_ANNOTATION, containerKey, containerOfKey, REQUEST_ANNOTATION } from '../core/entitlements/request.js';
import { dig, merged, tableAt, textAt } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { inLines } from './answers.js';
import type { InManifest } from './manifest.js';
import { containersOf } from './pod.js';
import { at } from './yaml.js';

/** `containers` in groups, by the pod or template that they are in. */
export function byPod<T extends { place: InManifest }>(containers: readonly T[]): [T, ...T[]][] {
  const isSame = (a: T, b: T) => a.place.object === b.place.object && a.place.path === b.place.path;
  return containers
    .filter((one, index) => containers.findIndex((other) => isSame(one, other)) === index)
    .map((first) => [first, ...containers.filter((other) => other !== first && isSame(first, other))]);
}

/** The patch of a pod's template as one of the object that has it. */
export function patchOfObject({ object, path }: InManifest, patch: JsonObject): JsonObject {
  const { name, namespace } = tableAt(object, 'metadata');
  const target = { apiVersion: dig(object, 'apiVersion'), kind: dig(object, 'kind'), metadata: { name, namespace } };
  return merged(
    target,
    path.reduceRight<JsonObject>((inner, key) => ({ [key]: inner }), patch),
  );
}

export const patchesText = (patches: readonly JsonObject[]) =>
  patches
    .map((patch) => stringify(patch, { lineWidth: 0, aliasDuplicateObjects: false, version: '1.1' }))
    .join('---\n')
    .trimEnd();

export interface Asked {
  entitlements: readonly string[];
  audit?: readonly string[];
}

/**
 * Gives each container of `requests` an annotation of its own. The one for the whole pod would still add to those, so
 * it goes where `isWhole` says that every container has a request.
 */
export function askingPatch(template: unknown, requests: ReadonlyMap<string, Asked>, isWhole: boolean): JsonObject {
  const replaced = Object.keys(tableAt(template, 'metadata', 'annotations')).filter((key) =>
    key === REQUEST_ANNOTATION
      ? isWhole
      : requests.has(containerOfKey(key) ?? containerOfKey(key, AUDIT_ANNOTATION) ?? ''),
  );
  const annotations = Object.fromEntries([
    ...replaced.map((key) => [key, null]),
    ...[...requests].flatMap(([name, { entitlements, audit }]) => [
      [containerKey(name), inLines(entitlements)],
      ...(audit?.length ? [[containerKey(name, AUDIT_ANNOTATION), inLines(audit)]] : []),
    ]),
  ]);
  const hasClass = textAt(template, 'spec', 'runtimeClassName');
  return { metadata: { annotations }, ...(!hasClass && { spec: { runtimeClassName: 'entitled-runc' } }) };
}

export function askingPatches(containers: readonly { place: InManifest; request: Asked }[]): string {
  const patches = byPod(containers).map((own) => {
    const { place } = own[0];
    const template = at(place.object, place.path);
    const requests = new Map(own.map((one) => [textAt(one.place.container, 'name') ?? '', one.request]));
    return patchOfObject(place, askingPatch(template, requests, own.length === containersOf(template).length));
  });
  return patchesText(patches);
}
