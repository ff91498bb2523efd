// The settings of a pod's container.
import { dig, entriesAt, listAt, merged, tableAt, textAt } from '../core/oci/json-fields.js';
import type { Volume } from './clients/volumes.js';
import { amountOf } from './quantity.js';
import type { ContainerSettings } from './settings.js';

const LISTS = ['initContainers', 'containers', 'ephemeralContainers'];
const PROPAGATIONS = { Bidirectional: ['rshared'], HostToContainer: ['rslave'] };

export const containersOf = (template: unknown) =>
  LISTS.flatMap((list) =>
    entriesAt(template, 'spec', list).map(([index, container]) => ({ list, index: Number(index), container })),
  );

/** `pod` is a pod's spec, here and below. */
export const securityContextOf = (pod: unknown, container: unknown) =>
  merged(tableAt(pod, 'securityContext'), tableAt(container, 'securityContext'));

/** The container's mounts, each with its volume. The service account's is Kubernetes' own, though `kubectl get` prints it. */
export function mountsOf(pod: unknown, container: unknown) {
  return entriesAt(container, 'volumeMounts')
    .map(([, mount]) => ({
      mount,
      target: textAt(mount, 'mountPath') ?? '/',
      volume: entriesAt(pod, 'volumes').find(([, one]) => dig(one, 'name') === dig(mount, 'name'))?.[1],
    }))
    .filter(
      ({ target, volume }) =>
        !(
          /^(?:\/var)?\/run\/secrets\/kubernetes\.io\/serviceaccount$/.test(target) &&
          (dig(volume, 'projected') ?? dig(volume, 'secret'))
        ),
    );
}

/** The kubelet mounts these read-only, whatever the mount says. */
export const isProjected = (volume: unknown) =>
  ['configMap', 'secret', 'projected', 'downwardAPI'].some((type) => dig(volume, type));

function volumesOf(pod: unknown, container: unknown): Volume[] {
  return mountsOf(pod, container).map(({ mount, target, volume }) => {
    const path = textAt(volume, 'hostPath', 'path');
    return {
      kind: path ? 'bind' : 'volume',
      source: path ? [path, textAt(mount, 'subPath') ?? []].flat().join('/') : textAt(mount, 'name'),
      target,
      isReadOnly: dig(mount, 'readOnly') === true || isProjected(volume),
      options: listAt(PROPAGATIONS, textAt(mount, 'mountPropagation') ?? ''),
    };
  });
}

export function settingsOf(pod: unknown, container: unknown, annotations: Record<string, string>): ContainerSettings {
  const context = securityContextOf(pod, container);
  const limitOf = (holder: unknown) => amountOf(dig(holder, 'resources', 'limits', 'memory'));
  // The image is not at hand. One that asks for security.non-root presumably has a user of its own.
  const isNonRoot =
    context.runAsNonRoot === true || Object.values(annotations).some((text) => text.includes('security.non-root'));
  const shared = { network: 'hostNetwork', uts: 'hostNetwork', pid: 'hostPID', ipc: 'hostIPC' };
  return {
    uid: Number.isInteger(context.runAsUser) ? Number(context.runAsUser) : isNonRoot ? 65_534 : 0,
    isPrivileged: context.privileged === true,
    added: listAt(context, 'capabilities', 'add') ?? [],
    dropped: listAt(context, 'capabilities', 'drop') ?? [],
    noNewPrivileges: context.allowPrivilegeEscalation === false,
    seccomp: (textAt(context, 'seccompProfile', 'type') ?? 'Unconfined') !== 'Unconfined',
    isReadOnly: context.readOnlyRootFilesystem === true,
    shared: Object.entries(shared).flatMap(([type, key]) => (dig(pod, key) === true ? [type] : [])),
    isRemapped: dig(pod, 'hostUsers') === false,
    isUnmasked: context.procMount === 'Unmasked',
    volumes: volumesOf(pod, container),
    devices: [],
    memory: limitOf(container) ?? limitOf(pod),
    variables: entriesAt(container, 'env').map(([, one]) => `${dig(one, 'name')}=${dig(one, 'value') ?? ''}`),
    annotations,
  };
}
