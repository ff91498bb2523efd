import { realRuntime } from '../../engines/programs.js';
import { Refusal } from '../../oci/refusal.js';
import { podOf } from '../../policy/pod.js';
import { rulesFor } from '../../policy/policy.js';
import { isRootless } from '../../system/proc.js';
import { loadPolicy } from '../../wrapper/policy-file.js';
import type { Input } from '../input.js';
import { laddersOf } from './choices.js';
import type { Suggestion } from './search.js';
import { search } from './search.js';
import type { TrialOptions } from './trial.js';
import { trial } from './trial.js';

export interface Progress {
  starting(): void;
  tried(label: string, failure: string | undefined): void;
}

/** The tightest request under which a bundle's workload passes its trial. */
export async function suggestFor(input: Input, options: TrialOptions, progress: Progress): Promise<Suggestion> {
  if (isRootless()) throw new Refusal('trials mount overlays, which needs root. Run it with sudo');
  realRuntime();
  const policy = await loadPolicy();
  const ladders = laddersOf(policy, rulesFor(policy, podOf(input.spec, { bundle: input.folder })?.namespace));
  progress.starting();
  return search(ladders, async (request, label) => {
    const failure = await trial(input, policy, request, options);
    progress.tried(label, failure);
    return failure;
  });
}
