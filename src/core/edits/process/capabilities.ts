import { CAPABILITY_SETS, type Capabilities, namespaceOf, processOf } from '../../oci/spec.js';
import { type Edit, type EditOf, editsOfKind } from '../edit.js';
import type { ProcessStep } from '../host.js';
import { canonicalCapability } from './capability-names.js';

const FIELD = 'process.capabilities';

function setsOf({ spec }: ProcessStep): Capabilities {
  const process = processOf(spec);
  // Spelt out, so that nothing rests on what a runtime makes of a missing section.
  process.capabilities ??= { bounding: [], effective: [], permitted: [] };
  return process.capabilities;
}

function drop(step: ProcessStep, unwanted: (name: string) => boolean): void {
  const sets = setsOf(step);
  const dropped = new Set<string>();
  for (const set of CAPABILITY_SETS) {
    const names = sets[set];
    if (!names) continue;
    sets[set] = names.filter((name) => !(unwanted(canonicalCapability(name)) && dropped.add(name)));
  }
  if (dropped.size) step.changed(FIELD, `drops ${[...dropped].join(', ')}`);
}

function trim(step: ProcessStep, unwanted: (name: string) => boolean): void {
  const granted = editsOfKind(step.edits, 'grant-capabilities').flatMap((edit) => edit.capabilities);
  drop(step, (name) => unwanted(name) && !granted.includes(name));
}

export function keepCapabilities({ capabilities }: EditOf<'keep-capabilities'>, step: ProcessStep): void {
  trim(step, (name) => !capabilities.includes(name));
}

export function shedCapabilities({ capabilities }: EditOf<'shed-capabilities'>, step: ProcessStep): void {
  trim(step, (name) => capabilities.includes(name));
}

export function forbidCapabilities({ capabilities }: EditOf<'forbid-capabilities'>, step: ProcessStep): void {
  drop(step, (name) => capabilities.includes(name));
}

/** Those of `wanted` that this host can give. */
export function grantable(wanted: readonly string[], { spec, host }: Pick<ProcessStep, 'spec' | 'host'>): string[] {
  // A user namespace starts with a full bounding set of its own.
  const available = namespaceOf(spec, 'user') ? wanted : host.capabilities();
  return wanted.filter((name) => available.includes(name));
}

export function grantCapabilities({ capabilities: wanted }: EditOf<'grant-capabilities'>, step: ProcessStep): void {
  const granted = grantable(wanted, step);
  const lacking = wanted.filter((name) => !granted.includes(name));
  if (lacking.length) step.warn(`leaves out ${lacking.join(', ')}, which this host's own bounding set lacks`);

  const sets = setsOf(step);
  const isRoot = !step.spec.process?.user?.uid;
  const added = new Set<string>();
  for (const set of CAPABILITY_SETS) {
    const names = sets[set];
    // Other users lose a capability at execve unless it is ambient. Root must not pass it on (CVE-2022-24769).
    if (isRoot && (set === 'inheritable' || set === 'ambient')) {
      if (names) sets[set] = names.filter((name) => !granted.includes(name));
      continue;
    }
    const missing = granted.filter((name) => !names?.includes(name));
    if (missing.length) sets[set] = [...(names ?? []), ...missing];
    for (const name of missing) added.add(name);
  }
  if (added.size) step.changed(FIELD, `grants ${[...added].join(', ')}`);
}

/** Whether an edit takes a capability from a spec that has it, where nothing grants it. */
export function takesCapability(edit: Edit, name: string): boolean {
  if (edit.kind === 'keep-capabilities') return !edit.capabilities.includes(name);
  return (edit.kind === 'forbid-capabilities' || edit.kind === 'shed-capabilities') && edit.capabilities.includes(name);
}
