// The containers of a Kubernetes manifest.
import { dig, entriesAt, textAt } from '../core/oci/json-fields.js';
import { formatPath } from '../core/oci/json-value.js';
import { cleanPath } from '../core/oci/paths.js';
import { Refusal } from '../core/oci/refusal.js';
import { firstViolation } from '../core/oci/validation.js';
import { type Input, inputOf } from './input.js';
import { ANY_HOST } from './model.js';
import { containersOf, settingsOf } from './pod.js';
import { mistakesIn } from './pod-mistakes.js';
import { amountOf } from './quantity.js';
import { validatePod } from './schema.generated.js';
import { at, type Path, type YamlDocument } from './yaml.js';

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
  /** Every object of the manifest. */
  others: readonly unknown[];
}

/** Where the pods and pod templates are, so that a custom resource's count too. */
function templatesIn(value: unknown, path: Path): Path[] {
  if (Array.isArray(dig(value, 'spec', 'containers'))) return [path];
  if (typeof value !== 'object' || path.length > 12) return [];
  return entriesAt(value).flatMap(([key, item]) =>
    templatesIn(item, [...path, Array.isArray(value) ? Number(key) : key]),
  );
}

const isForWindows = (template: unknown) =>
  [
    textAt(template, 'spec', 'os', 'name'),
    ...['', 'beta.'].map((stage) => textAt(template, 'spec', 'nodeSelector', `${stage}kubernetes.io/os`)),
  ].includes('windows');

/** To the API server, a field that is null is absent. */
const withoutNulls = (value: unknown): unknown => JSON.parse(JSON.stringify(value, (_, item) => item ?? undefined));

/** The first value that the API server would not take, by its place in the pod. */
function wrongValueIn(template: unknown): { path: Path; problem: string } | undefined {
  const limits = [['spec'], ...containersOf(template).map(({ list, index }) => ['spec', list, index])].flatMap(
    (holder) => ['memory', 'cpu'].map((name): Path => [...holder, 'resources', 'limits', name]),
  );
  const path = limits.find((place) => amountOf(at(template, place) ?? 0) === undefined);
  return (
    firstViolation(validatePod, withoutNulls(template)) ??
    (path && { path, problem: 'must be a quantity, such as 256Mi or 500m' })
  );
}

export function readManifest(
  documents: readonly YamlDocument[],
  file: string,
): { inputs: Input[]; places: InManifest[]; problems: Problem[] } {
  const [inputs, places, problems]: [Input[], InManifest[], Problem[]] = [[], [], []];
  const others: unknown[] = [];
  for (const { content, lineOf } of documents) {
    const isList = Array.isArray(dig(content, 'items'));
    for (const start of isList ? entriesAt(content, 'items').map(([index]): Path => ['items', Number(index)]) : [[]]) {
      const object = at(content, start);
      others.push(object);
      const name = `${dig(object, 'kind') ?? 'object'}/${dig(object, 'metadata', 'name') ?? dig(object, 'metadata', 'generateName') ?? '(unnamed)'}`;
      for (const path of templatesIn(object, [])) {
        const template = at(object, path);
        if (isForWindows(template))
          throw new Refusal(
            `${file}, line ${lineOf([...start, ...path])}: ${name} is for Windows, and entitlements are for Linux. Leave it out of what you give`,
          );
        const wrong = wrongValueIn(template);
        if (wrong) {
          const place = [...path, ...wrong.path];
          throw new Refusal(
            `${file}, line ${lineOf([...start, ...place])}: in ${name}, ${formatPath(place)} ${wrong.problem}. Correct it there`,
          );
        }
        problems.push(
          ...mistakesIn(object, path).map(([place, text]) => ({ name, line: lineOf([...start, ...place]), text })),
        );
        const own = entriesAt(template, 'metadata', 'annotations').map(([key, value]) => [key, String(value)]);
        for (const { list, index, container } of containersOf(template)) {
          const annotations = {
            ...Object.fromEntries(own),
            'io.kubernetes.cri.container-type': 'container',
            'io.kubernetes.cri.container-name': String(dig(container, 'name')),
            'io.kubernetes.cri.sandbox-namespace': textAt(object, 'metadata', 'namespace') ?? 'default',
          };
          places.push({ object, name, path, list, index, container, others });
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
