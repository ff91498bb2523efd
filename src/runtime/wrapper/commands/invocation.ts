import { podOf } from '../../../core/policy/pod.js';
import { discard } from '../../../system/files.js';
import { machine } from '../../../system/machine.js';
import { type LogTarget, type Runtime, stateOf } from '../../../system/runtime.js';
import { storedState } from '../../../system/stored-state.js';
import type { Call } from '../argv.js';
import type { AuditFacts } from '../audit.js';
import { type Recorded, recordedOf, type WantsSpec } from '../recorded.js';
import { launcherAddsFlags, type Verdict, writeCopy } from '../verdict.js';

/** One call on its way through the planner. */
export interface Invocation extends Call {
  runtimePath: string;
  runtime(): Runtime;
  log: LogTarget;
  /** Filled in as they become known, so that a refusal is logged with all there is. */
  facts: AuditFacts;
  /** From a policy that was loaded anyway; `null` where it names none. */
  auditLog?: string | null;
  /** Set when the call has nothing to do with entitlements, and so is no decision. */
  isPassThrough?: boolean;
  /** How the runtime is to be called otherwise than the caller did. */
  amended: Omit<Verdict, 'go'>;
  /** What is done only once the decision is logged, and what is taken back if it never is. */
  pending?: { commit?(): void; abandon(): void };
}

/** Readies a call for the runtime, or refuses it. */
export type Handler = (call: Invocation) => Promise<void>;

/** The running container that the call is about, unless it has no entitlements and the call is runc's alone. */
export async function entitledContainer(call: Invocation, wantsSpec?: WantsSpec): Promise<Recorded | undefined> {
  const container = recordedOf(
    storedState(call.id, call.runtimePath, call.flags.last('root')) ?? (await stateOf(call.id, call.runtime())),
    wantsSpec,
  );
  if (container) {
    const { bundle, annotations } = container.state;
    const pod = podOf({ annotations }, { id: call.id, bundle });
    Object.assign(call.facts, { bundle, pod, entitlements: container.record.entitlements });
  } else call.isPassThrough = true;
  return container;
}

/** Has the runtime read `text` in place of the file that `--NAME` gives, if any. */
export function substitute(call: Invocation, name: string, text: string): void {
  const inMemory = machine.memoryFile?.(machine.encode(text));
  const value = inMemory ?? writeCopy(text);
  const flag = call.flags.spellings.get(name) ?? `--${name}`;
  const isStdin = name === 'resources' && call.flags.last(name) === '-' && !launcherAddsFlags();
  call.amended = isStdin ? { stdin: value } : { addition: { at: call.flagsEnd, flag, value, isCopy: !inMemory } };
  if (!inMemory) call.pending = { abandon: () => discard(value) };
}
