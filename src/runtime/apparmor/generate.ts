import { editsOfKind, type TaggedEdit, widens } from '../../core/edits/edit.js';
import { quote, Refusal } from '../../core/oci/refusal.js';
import type { BaneFile } from './bane.js';
import { baseline, liftsDefault } from './baseline.js';
import { liftedBy, linesFrom } from './from-edits.js';
import { type Profile, renderProfile } from './render.js';
import { allow, type Line } from './rule.js';

export const STACK = '//&';

const ENGINE_DEFAULT =
  /^(?:docker-default|nerdctl-default|cri-containerd\.apparmor\.d|(?:containers|crio)-default(?:-[\w.-]+)?)$/;

/**
 * The policy namespace of the profiles that are stacked on an engine's default. That profile lets signals through only
 * from its own label. It does not see a profile in a namespace below its own, so the stack still counts as that label.
 */
const NAMESPACE = ':entitled-runc:';

/** A profile's name without our namespace, which the kernel writes with or without "//". */
export const ownName = (name: string) => name.replace(/^:entitled-runc:(?:\/\/)?/, '');

/**
 * Like the one default profile that all of an engine's containers share, ours are each other's peers. The kernel matches
 * a stack by its whole label, in which ours may come first or later.
 */
const PEERS = ['entitled-**', '**&entitled-**'];

/** Whether we generated a profile, and named it by its content. */
export const isGenerated = (name: string) => /^entitled-(?:[\w.-]+-)?[0-9a-f]{24}$/.test(ownName(name));

export interface Surroundings {
  /** The spec's own profile. */
  current?: string;
  /** The label that the runtime runs under. */
  runtime?: string;
  readFile(name: string, from: string): BaneFile;
  /** SHA-256, in hexadecimal. */
  digest(text: string): string;
}

export interface Confinement {
  /** For `process.apparmorProfile`. */
  label: string;
  /** What must be loaded first. */
  profiles: Profile[];
}

/** A label goes into the profile as a peer, where it must stay one name. */
function asPeer(label: string): string {
  if (/^[\w./:@+~& -]+$/.test(label)) return label;
  throw new Refusal(
    `cannot let signals through from the runtime's AppArmor profile ${quote(label)}. Rename it with letters, digits, "-" and "."`,
  );
}

/** The profiles for a container, or none where its edits give AppArmor nothing to add or to lift. */
export function confinementFor(edits: readonly TaggedEdit[], around: Surroundings): Confinement | undefined {
  const own = linesFrom(edits);
  const files = editsOfKind(edits, 'apparmor-file');
  if (!own.length && !files.length && !edits.some(widens)) return undefined;

  const lifted = liftedBy(edits);
  const given = (around.current ?? '')
    .split(STACK)
    .filter((name) => name && name !== 'unconfined' && !isGenerated(name));
  // A denial in any part of a stack wins, so a grant of what the default denies has to take its place.
  const kept = liftsDefault(lifted) ? given.filter((name) => !ENGINE_DEFAULT.test(name)) : given;
  const namespace = kept.some((name) => ENGINE_DEFAULT.test(name)) ? NAMESPACE : '';
  const base = baseline(lifted, PEERS, around.runtime && asPeer(around.runtime));
  const named = (prefix: string, lines: Line[]) => {
    const hash = around.digest(renderProfile(namespace + prefix, lines).text).slice(0, 24);
    return renderProfile(`${namespace}${prefix}-${hash}`, lines);
  };

  const profiles = [
    named('entitled', [allow('capability'), allow('network'), ...own, ...base]),
    ...files.map(({ name, from }) => named(`entitled-${name}`, [...around.readFile(name, from).lines, ...base])),
  ];
  return { label: [...kept, ...profiles.map((profile) => profile.name)].join(STACK), profiles };
}

/** A bane file by itself, under the name that bane gives it. */
export function standaloneProfile({ name, lines }: BaneFile, complain = false): Profile {
  if (!name) throw new Refusal('the file has no Name. Add a line such as Name = "web-server"');
  return renderProfile(`docker-${name}`, [...lines, ...baseline({}, ['@{profile_name}'])], complain);
}
