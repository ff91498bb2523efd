// The variables and files that a pod's container gets from the ConfigMaps and Secrets of its own manifest.
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { dig, entriesAt, textAt } from '../core/oci/json-fields.js';
import { cleanPath } from '../core/oci/paths.js';
import type { InManifest } from '../workload/manifest.js';
import type { Notes } from './treatment.js';

type Kind = 'ConfigMap' | 'Secret';

const namespaceOf = (object: unknown) => textAt(object, 'metadata', 'namespace') ?? 'default';

/** By key, the content of the object that `reference` names. Nothing where the manifest lacks it. */
function dataOf({ object, others }: InManifest, kind: Kind, reference: unknown): Map<string, Buffer> | undefined {
  const name = textAt(reference, 'name') ?? textAt(reference, 'secretName');
  const found = others.find(
    (other) =>
      dig(other, 'kind') === kind &&
      dig(other, 'metadata', 'name') === name &&
      namespaceOf(other) === namespaceOf(object),
  );
  if (!found) return dig(reference, 'optional') === true ? new Map() : undefined;
  const read = (field: string, encoding: BufferEncoding) =>
    entriesAt(found, field).map(([key, value]) => [key, Buffer.from(String(value ?? ''), encoding)] as const);
  const [encoded, plain] = kind === 'Secret' ? ['data', 'stringData'] : ['binaryData', 'data'];
  return new Map([...read(encoded, 'base64'), ...read(plain, 'utf8')]);
}

/** The ConfigMap or Secret that `holder` refers to, under one of these two keys. */
function referenceIn(holder: unknown, ...keys: [ofConfigMap: string, ofSecret: string]) {
  const key = keys.find((one) => dig(holder, one));
  return key && { kind: (key === keys[0] ? 'ConfigMap' : 'Secret') as Kind, reference: dig(holder, key) };
}

export const expanded = (text: string, variables: ReadonlyMap<string, string>) =>
  text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name) => (name === undefined ? '$' : (variables.get(name) ?? whole)));

function valueFrom(place: InManifest, source: unknown): string | undefined {
  const from = referenceIn(source, 'configMapKeyRef', 'secretKeyRef');
  if (from)
    return dataOf(place, from.kind, from.reference)
      ?.get(textAt(from.reference, 'key') ?? '')
      ?.toString();
  const field = textAt(source, 'fieldRef', 'fieldPath');
  return field === 'metadata.namespace'
    ? namespaceOf(place.object)
    : field === 'metadata.name'
      ? textAt(place.object, 'metadata', 'name')
      : undefined;
}

export function variablesOf(place: InManifest, notes: Notes): Map<string, string> {
  const variables = new Map<string, string>();
  for (const [, source] of entriesAt(place.container, 'envFrom')) {
    const from = referenceIn(source, 'configMapRef', 'secretRef');
    const data = from && dataOf(place, from.kind, from.reference);
    if (from && !data)
      notes.add(
        `trials lack the variables of the ${from.kind} ${dig(from.reference, 'name')}, which is not in the manifest`,
      );
    for (const [key, value] of data || []) variables.set((textAt(source, 'prefix') ?? '') + key, value.toString());
  }
  for (const [, one] of entriesAt(place.container, 'env')) {
    const source = dig(one, 'valueFrom');
    const value = source ? valueFrom(place, source) : expanded(textAt(one, 'value') ?? '', variables);
    if (value === undefined) notes.add(`trials lack ${dig(one, 'name')}, whose value is in the cluster`);
    else variables.set(String(dig(one, 'name')), value);
  }
  return variables;
}

/** Writes a volume's files into `folder`. Returns false, where the manifest lacks some of them. */
export function writeVolume(place: InManifest, volume: unknown, folder: string): boolean {
  const sources = dig(volume, 'projected')
    ? entriesAt(volume, 'projected', 'sources').map(([, source]) => source)
    : [volume];
  mkdirSync(folder, { recursive: true });
  chmodSync(folder, 0o755);
  return sources.every((source) => {
    const from = referenceIn(source, 'configMap', 'secret');
    const data = from && dataOf(place, from.kind, from.reference);
    if (!from || !data) return false;
    const listed = entriesAt(from.reference, 'items').map(([, item]) => item);
    for (const item of listed.length ? listed : [...data.keys()].map((key) => ({ key, path: key }))) {
      // No name in the manifest leads out of the folder.
      const path = folder + cleanPath(`/${dig(item, 'path')}`);
      const mode =
        dig(item, 'mode') ?? dig(from.reference, 'defaultMode') ?? dig(volume, 'projected', 'defaultMode') ?? 0o644;
      mkdirSync(dirname(path), { recursive: true, mode: 0o755 });
      writeFileSync(path, data.get(String(dig(item, 'key'))) ?? '');
      // In a pod, fsGroup may be what lets the container read it.
      chmodSync(path, (Number(mode) & 0o755) | 0o444);
    }
    return true;
  });
}
