// Plain settings as a strategic merge patch for a pod or its controller.
import { createHash } from 'node:crypto';
import { inCpus, MILLION } from '../../core/edits/resources/quantities.js';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../../core/entitlements/request.js';
import { dig, entriesAt, merged, tableAt, textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import { Refusal } from '../../core/oci/refusal.js';
import { namesWrapper } from '../clients/wrapper-in.js';
import type { InManifest } from '../manifest.js';
import { byPod, patchOfObject } from '../patch.js';
import { amountOf } from '../quantity.js';
import { at } from '../yaml.js';
import { type PodSecurity, podSecurityOf } from './pod-security.js';
import { least, type PlainSettings } from './settings.js';

export interface PlainContainer {
  place: InManifest;
  plain: PlainSettings;
  /** The name of the file that holds the settings' profile, in the kubelet's folder for those. */
  profileFile?: string;
}

const HOST_KEYS: Record<string, string> = { network: 'hostNetwork', pid: 'hostPID', ipc: 'hostIPC' };

/** Kubernetes refuses a request above its limit, so that is lowered too. */
function resourcesOf({ limits: { memory, cpus } }: PlainSettings, container: unknown): JsonObject {
  const kinds = [
    ['memory', memory, 1, (bytes: bigint) => (bytes % 2n ** 20n ? String(bytes) : `${bytes / 2n ** 20n}Mi`)],
    ['cpu', cpus, Number(MILLION), (millionths: bigint) => String(inCpus(millionths))],
  ] as const;
  const parts = kinds.flatMap(([key, ceiling, unit, text]): JsonObject[] => {
    if (!ceiling) return [];
    const own = (kind: string) => amountOf(dig(container, 'resources', kind, key), unit);
    const limit = least(own('limits'), ceiling);
    const value = { [key]: text(limit) };
    return [{ resources: { limits: value, ...((own('requests') ?? 0n) > limit && { requests: value }) } }];
  });
  return parts.reduce(merged, {});
}

/** A DNS label that no other container or path shares. */
function volumeName(container: string, path: string): string {
  const tag = createHash('sha256').update(`${container}\0${path}`).digest('hex').slice(0, 4);
  return `${`${container}${path}`.toLowerCase().slice(0, 58)}-${tag}`.replace(/[^a-z0-9]+/g, '-');
}

function mountsOf({ place, plain }: PlainContainer) {
  const name = textAt(place.container, 'name') ?? '';
  return [...plain.scratch, ...plain.writable].map((path) => ({ name: volumeName(name, path), mountPath: path }));
}

function containerPatch(one: PlainContainer, pod: unknown): JsonObject {
  const { place, plain, profileFile } = one;
  const { container } = place;
  const own = { ...tableAt(pod, 'spec', 'securityContext'), ...tableAt(container, 'securityContext') };
  const isFiltered = (textAt(own, 'seccompProfile', 'type') ?? 'Unconfined') !== 'Unconfined';
  const seccompProfile = plain.profile
    ? { type: 'Localhost', localhostProfile: profileFile }
    : plain.filtersCalls && !isFiltered && { type: 'RuntimeDefault' };
  const { drop, add = [] } = plain.capabilities ?? {};
  const volumeMounts = mountsOf(one);
  const asks = entriesAt(container, 'env').some(([, variable]) => dig(variable, 'name') === REQUEST_VARIABLE);
  return {
    name: dig(container, 'name'),
    ...(asks && { env: [{ name: REQUEST_VARIABLE, $patch: 'delete' }] }),
    securityContext: {
      ...(plain.losesPrivileged && { privileged: false }),
      ...(drop && { capabilities: { drop, ...(Boolean(add.length || dig(own, 'capabilities', 'add')) && { add }) } }),
      ...(plain.noNewPrivileges && { allowPrivilegeEscalation: false }),
      ...(plain.isNonRoot && { runAsNonRoot: true }),
      ...(plain.isReadOnly && { readOnlyRootFilesystem: true }),
      ...(seccompProfile && { seccompProfile }),
    },
    ...resourcesOf(plain, container),
    ...(volumeMounts.length > 0 && { volumeMounts }),
  };
}

/** `containers` are all in one pod or template. Returns its patch, and the level that it then meets. */
function podPatch(pod: unknown, containers: readonly PlainContainer[]): { patch: JsonObject; security: PodSecurity } {
  const spec: JsonObject = namesWrapper(textAt(pod, 'spec', 'runtimeClassName')) ? { runtimeClassName: null } : {};
  const result = structuredClone(tableAt(pod));
  for (const one of containers) {
    const { list, index } = one.place;
    for (const [type, whose] of Object.entries(one.plain.namespaces)) {
      const key = HOST_KEYS[type] ?? '';
      if (whose === 'host' || dig(pod, 'spec', key)) spec[key] = whose === 'host';
    }
    const patch = containerPatch(one, pod);
    spec[list] = [...((spec[list] as unknown[]) ?? []), patch];
    const patched = tableAt(result, 'spec', list, String(index));
    patched.securityContext = merged(tableAt(patched, 'securityContext'), tableAt(patch, 'securityContext'));
  }
  for (const key of Object.values(HOST_KEYS)) if (key in spec) tableAt(result, 'spec')[key] = spec[key];
  const volumes = containers.flatMap(mountsOf).map(({ name }) => ({ name, emptyDir: {} }));
  const requests = entriesAt(pod, 'metadata', 'annotations').filter(([key]) => key.startsWith(REQUEST_ANNOTATION));
  const patch = {
    ...(requests.length > 0 && { metadata: { annotations: Object.fromEntries(requests.map(([key]) => [key, null])) } }),
    spec: { ...spec, ...(volumes.length > 0 && { volumes }) },
  };
  return { patch, security: podSecurityOf(result) };
}

/** Lists merge by name only in Kubernetes' own kinds. In another, a patch would replace the containers. */
const MERGES_BY_NAME = /^(?:v1|(?:apps|batch)\/v\w+)$/;

export function refuseUnpatchable({ object, name }: InManifest): void {
  if (MERGES_BY_NAME.test(textAt(object, 'apiVersion') ?? '')) return;
  throw new Refusal(`${name} takes no strategic merge patch. Copy its pod template into a Pod, and name that`);
}

/** A patch for each object that has some of `containers`. */
export function patchesOf(containers: readonly PlainContainer[]) {
  return byPod(containers).map((own) => {
    const { place } = own[0];
    const { patch, security } = podPatch(at(place.object, place.path), own);
    return { name: place.name, patch: patchOfObject(place, patch), security };
  });
}
