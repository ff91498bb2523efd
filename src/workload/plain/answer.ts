// The plain settings of a workload's containers, written in the form that the workload came in.
import { basename, dirname, extname, join, relative, resolve } from 'node:path';
import { tableAt, textAt } from '../../core/oci/json-fields.js';
import { Misuse } from '../../core/oci/refusal.js';
import { overrideFile, withFlags } from '../answers.js';
import { commandLike } from '../clients/command-like.js';
import type { InManifest } from '../manifest.js';
import type { Workload } from '../naming.js';
import { patchesText } from '../patch.js';
import { plainCommand } from './command.js';
import { patchesOf, refuseUnpatchable } from './pod.js';
import type { PodSecurity } from './pod-security.js';
import { plainKeys, runInMemory } from './service.js';
import type { PlainSettings } from './settings.js';

/** The forms that have settings of an engine's. */
export type PlainWorkload = Extract<Workload, { kind: 'command' | 'stack' | 'manifest' }>;

export interface PlainAnswer {
  answer: string;
  /** By their paths, the seccomp profiles that the answer names. */
  profiles: Record<string, string>;
  podSecurity: (PodSecurity & { name: string })[];
  /** How such settings behave unlike the entitlements. */
  differences: string[];
}

export async function plainWorkload(workload: Workload): Promise<PlainWorkload> {
  if (workload.kind === 'manifest') for (const place of workload.places) refuseUnpatchable(place);
  if (workload.kind !== 'container' && workload.kind !== 'bundle') return workload;
  if (workload.kind === 'container' && workload.known)
    return { kind: 'command', command: await commandLike(workload.known.client, workload.known.inspected) };
  throw new Misuse(
    "--plain needs a run command, an image, Docker's or Podman's container, a Compose file or a manifest",
  );
}

export const engineOf = (workload: PlainWorkload) =>
  workload.kind === 'manifest' ? 'kubernetes' : workload.kind === 'stack' ? 'docker' : workload.command.client.kind;

/** Each of several containers gets a profile of its own, with its name ahead of the extension. */
function profileFiles(workload: PlainWorkload, file: string): string[] {
  const inPod = ({ name, container }: InManifest) => `${name}-${textAt(container, 'name')}`;
  const names =
    workload.kind === 'stack' ? workload.services : workload.kind === 'manifest' ? workload.places.map(inPod) : [];
  const named = (name: string) => `${basename(file, extname(file))}.${name.replace(/[^\w.-]/g, '-')}${extname(file)}`;
  return names.length > 1 ? names.map((name) => join(dirname(file), named(name))) : [file];
}

function differencesOf(workload: PlainWorkload, all: readonly PlainSettings[]): string[] {
  const has = (test: (plain: PlainSettings) => unknown) => all.some(test);
  const engine = engineOf(workload);
  const texts =
    engine === 'kubernetes'
      ? [
          has(({ writable, scratch }) => writable.length + scratch.length) &&
            "An emptyDir hides the image's files and folders at its path. Every user can write to it, and it is empty in each new pod.",
          has(({ filtersCalls, profile }) => filtersCalls && !profile) &&
            "RuntimeDefault is the engine's seccomp profile. It blocks some calls that the entitlements allow, and the reverse.",
          has(({ profile }) => profile) && 'Copy the seccomp profile to /var/lib/kubelet/seccomp on every node.',
          has(({ isNonRoot }) => isNonRoot) &&
            "Under runAsNonRoot, the image's user must be a number. If it is a name, set runAsUser too.",
        ]
      : [
          has(({ scratch }) => scratch.length) && "/tmp hides the image's files there, and is empty after a restart.",
          has(
            (plain) => plain.writable.length > Number(workload.kind === 'stack' && runInMemory(plain) !== undefined),
          ) &&
            `Each added volume starts as a copy of the image's folder. ${
              workload.kind === 'stack'
                ? 'Compose hands it on to the next container and the next image, with any pid file in it, unless you run "up --renew-anon-volumes".'
                : `"${engine} rm -v" removes it with the container.`
            }`,
          engine === 'podman' && has(({ isReadOnly }) => isReadOnly) && 'Podman also keeps /var/tmp writable.',
        ];
  const lacks = workload.kind === 'command' ? (workload.command.differences ?? []) : [];
  return [...texts.filter((text) => typeof text === 'string'), ...lacks.map((text) => `These settings ${text}.`)];
}

/** `all` has an item for each container, in order. It is missing for one that was refused. */
export async function plainAnswer(
  workload: PlainWorkload,
  all: readonly (PlainSettings | undefined)[],
  profileFile = '',
): Promise<PlainAnswer> {
  const files = profileFiles(workload, profileFile);
  const found = all.flatMap((plain, index) => (plain ? [{ plain, index, file: files[index] ?? '' }] : []));
  const settings = found.map(({ plain }) => plain);
  const common = {
    profiles: Object.fromEntries(found.flatMap(({ plain, file }) => (plain.profile ? [[file, plain.profile]] : []))),
    podSecurity: [],
    differences: differencesOf(workload, settings),
  };
  switch (workload.kind) {
    case 'command':
      return {
        ...common,
        answer: all[0]
          ? withFlags(workload.command, (await plainCommand(workload.command, all[0], profileFile)).flags)
          : '',
      };
    case 'stack': {
      const { stack, services } = workload;
      const keys = found.map(({ plain, index, file }) => {
        const name = services[index] ?? '';
        return [name, plainKeys(tableAt(stack.services, name), plain, relative(stack.folder, resolve(file)))];
      });
      return { ...common, answer: overrideFile(Object.fromEntries(keys)) };
    }
    case 'manifest': {
      const patches = patchesOf(
        found.map(({ plain, index, file }) => ({
          place: workload.places[index] as InManifest,
          plain,
          profileFile: basename(file),
        })),
      );
      const podSecurity = patches.map(({ name, security }) => ({ name, ...security }));
      return { ...common, podSecurity, answer: patchesText(patches.map(({ patch }) => patch)) };
    }
  }
}
