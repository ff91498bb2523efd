import type { Registered } from '../../../workload/clients/runtimes.js';
import type { Wanted } from '../engine.js';

/** Why an engine that has `registered` would not use the wanted runtime, if it would not. */
export function whyUnused(
  registered: Registered,
  { name, path, makeDefault }: Omit<Wanted, 'runtime'>,
): string | undefined {
  const entry = registered.runtimes.find((runtime) => runtime.name === name);
  const overridden = 'Another of its files overrides ours: find it, and carry the setting over';
  if (registered.obstacle) return registered.obstacle;
  if (entry?.path !== path) return `the engine's merged configuration does not have the runtime ${name}. ${overridden}`;
  if (entry.flaw) return `the runtime ${name}: ${entry.flaw}`;
  if (!makeDefault || registered.default === name) return undefined;
  return `the engine's default runtime stays ${registered.default ?? 'its own'}. ${overridden}`;
}
