// The containers of a Kubernetes manifest, and what is wrong with the way that it asks for entitlements.

import { parseSize } from '../edits/resources/quantities.js';
import type { Volume } from '../engines/clients/volumes.js';
import { dig, entriesAt, listAt, tableAt, textAt } from '../engines/values.js';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../entitlements/request.js';
import { formatPath } from '../oci/json-value.js';
import { cleanPath } from '../oci/paths.js';
import { Refusal } from '../oci/refusal.js';
import { isLikeOurs } from '../policy/near-misses.js';
import { inputOf } from './from-command.js';
import type { Input } from './input.js';
import { ANY_HOST, type ContainerSettings } from './model.js';
import type { Path, YamlDocument } from './yaml.js';

export interface Problem {
  /** The object, as `Deployment/shop`. */
  name: string;
  line: number;
  text: string;
}

/** Where a container is in a manifest. */
export interface InManifest {
  /** The object, and its name as `Deployment/shop`. */
  object: unknown;
  name: string;
  /** From the object to the pod or the template. */
  path: Path;
  list: string;
  index: number;
  container: unknown;
}

const LISTS = ['initContainers', 'containers', 'ephemeralContainers'];

/** Where the pods and pod templates are, so that a custom resource's count too. */
function templatesIn(value: unknown, path: Path): Path[] {
  if (Array.isArray(dig(value, 'spec', 'containers'))) return [path];
  if (typeof value !== 'object' || path.length > 12) return [];
  return entriesAt(value).flatMap(([key, item]) =>
    templatesIn(item, [...path, Array.isArray(value) ? Number(key) : key]),
  );
}

const at = (value: unknown, path: Path) => dig(value, ...path.map(String));

function settingsOf(pod: unknown, container: unknown, annotations: Record<string, string>): ContainerSettings {
  const context = { ...tableAt(pod, 'securityContext'), ...tableAt(container, 'securityContext') };
  const volumes = entriesAt(container, 'volumeMounts').map(([, mount]): Volume => {
    const name = textAt(mount, 'name');
    const path = textAt(
      entriesAt(pod, 'volumes').find(([, volume]) => textAt(volume, 'name') === name)?.[1],
      'hostPath',
      'path',
    );
    return {
      kind: path ? 'bind' : 'volume',
      source: path ?? name,
      target: textAt(mount, 'mountPath') ?? '/',
      isReadOnly: dig(mount, 'readOnly') === true,
    };
  });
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
    volumes,
    devices: [],
    memory: parseSize(String(dig(container, 'resources', 'limits', 'memory'))),
    variables: entriesAt(container, 'env').map(([, one]) => `${dig(one, 'name')}=${dig(one, 'value') ?? ''}`),
    annotations,
  };
}

export const containersOf = (template: unknown) =>
  LISTS.flatMap((list) =>
    entriesAt(template, 'spec', list).map(([index, container]) => ({ list, index: Number(index), container })),
  );

/** Each mistake that would leave a request without effect, by its place in the object. */
function mistakesIn(object: unknown, path: Path): [Path, string][] {
  const template = at(object, path);
  const oursAt = (place: Path) =>
    entriesAt(at(object, place))
      .filter(([key]) => isLikeOurs(key))
      .map(([key, value]) => ({ key, value, place: [...place, key] }));
  const names = containersOf(template).map(({ container }) => textAt(container, 'name') ?? '');
  const annotations = oursAt([...path, 'metadata', 'annotations']);
  const outer = path.flatMap((_, depth) => oursAt([...path.slice(0, depth), 'metadata', 'annotations']));
  const labels = oursAt([...path, 'metadata', 'labels']).filter(({ key }) => key.startsWith(REQUEST_ANNOTATION));
  const asks = annotations.length || outer.length || JSON.stringify(template).includes(REQUEST_VARIABLE);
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
      const wanted = key.startsWith(`${REQUEST_ANNOTATION}.`) && key.slice(REQUEST_ANNOTATION.length + 1);
      return [
        place,
        wanted !== false &&
          !names.includes(wanted) &&
          `the annotation ${key} is for a container that the pod lacks. Name one of ${names.join(', ')}`,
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

export function readManifest(
  documents: readonly YamlDocument[],
  file: string,
): { inputs: Input[]; places: InManifest[]; problems: Problem[] } {
  const [inputs, places, problems]: [Input[], InManifest[], Problem[]] = [[], [], []];
  for (const { content, lineOf } of documents) {
    const isList = Array.isArray(dig(content, 'items'));
    for (const start of isList ? entriesAt(content, 'items').map(([index]): Path => ['items', Number(index)]) : [[]]) {
      const object = at(content, start);
      const name = `${dig(object, 'kind')}/${dig(object, 'metadata', 'name') ?? dig(object, 'metadata', 'generateName')}`;
      for (const path of templatesIn(object, [])) {
        problems.push(
          ...mistakesIn(object, path).map(([place, text]) => ({ name, line: lineOf([...start, ...place]), text })),
        );
        const template = at(object, path);
        const own = entriesAt(template, 'metadata', 'annotations').map(([key, value]) => [key, String(value)]);
        for (const { list, index, container } of containersOf(template)) {
          const annotations = {
            ...Object.fromEntries(own),
            'io.kubernetes.cri.container-type': 'container',
            'io.kubernetes.cri.container-name': String(dig(container, 'name')),
            'io.kubernetes.cri.sandbox-namespace': textAt(object, 'metadata', 'namespace') ?? 'default',
          };
          places.push({ object, name, path, list, index, container });
          inputs.push({
            ...inputOf(
              `${name}, container ${dig(container, 'name')}`,
              file,
              settingsOf(dig(template, 'spec'), container, annotations),
            ),
            line: lineOf([...start, ...path, 'spec', list, index]),
            // A node's paths are not this machine's.
            facts: {
              ...ANY_HOST,
              locate: (path) => [cleanPath(path)],
              engineSocketIn: (folder) =>
                /^(?:\/var)?\/run$|^\/$/.test(folder) ? `${folder}/containerd/containerd.sock` : undefined,
            },
          });
        }
      }
    }
  }
  if (!inputs.length)
    throw new Refusal(`${file} has no pod, no pod template and no Compose services. Name a file that has`);
  return { inputs, places, problems };
}
