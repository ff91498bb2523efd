// Files that people have beside their workloads, and that are none that we read.
import { basename } from 'node:path';
import { Refusal } from '../core/oci/refusal.js';

const COMMAND = 'Give the run command itself, after "--"';

/** By a pattern for its name and one for its text: what it is, and what to name in its place. */
const KINDS: [name: RegExp | undefined, text: RegExp | undefined, what: string, remedy: string][] = [
  [/\.kube$/, undefined, 'a Quadlet unit for a manifest', 'Name the file in its Yaml= line'],
  [
    /\.(?:pod|network|volume|image|build|artifact)$/,
    undefined,
    'a Quadlet unit that runs no container',
    'Name a .container file',
  ],
  [undefined, /^\[Container\]\s*$/m, 'a drop-in or a copy of a Quadlet unit', 'Name the file that ends in .container'],
  [/\.(?:service|socket|timer)$/, /^\[(?:Unit|Service)\]\s*$/m, 'a systemd unit', COMMAND],
  [
    /^(?:Docker|Container)file|\.(?:docker|container)file$/i,
    /^(?:\s*(?:#|ARG\s).*\n)*\s*FROM\s/,
    'a Dockerfile',
    'Build it, and name the image with --image',
  ],
  [
    /\.(?:tar|tgz|gz|zip|xz|zst)$/,
    /\0/,
    'an archive or a program',
    'If it is an image, load it and name it with --image',
  ],
  [/\.(?:ba)?sh$/, /^#!/, 'a script', COMMAND],
  [
    /\.(?:nomad|hcl|tf)$/,
    undefined,
    'a file for Nomad or Terraform',
    'Name its container with --container, or its image with --image',
  ],
  [/\.toml$/, undefined, 'TOML, as a policy is', 'Give a policy with --policy'],
];

const UNRENDERED: typeof KINDS = [
  [
    /^Chart\.ya?ml$/,
    /\{\{-?\s*(?:\.Values|\.Release|include|if|range|toYaml)\b/,
    'a part of a Helm chart',
    'Pipe "helm template" in, and name - for the file',
  ],
  [/^kustomization\.ya?ml$/, undefined, 'a kustomization', 'Pipe "kubectl kustomize" in, and name - for the file'],
];

/** For a file that could not be read as a workload. Its text counts only where its name does not say that it is YAML. */
export function refuseOtherFile(path: string, text: string): void {
  const name = basename(path);
  const kinds = /\.ya?ml$/.test(name) ? UNRENDERED : [...KINDS, ...UNRENDERED];
  const [, , what, remedy] =
    kinds.find(([own]) => own?.test(name)) ?? kinds.find(([, own]) => own?.test(text.slice(0, 65_536))) ?? [];
  if (what) throw new Refusal(`${path === '-' ? 'stdin' : path} is ${what}, which entitle does not read. ${remedy}`);
}
