import { ENGINES, prefixOf } from '../../engines/all.js';
import type { Finding } from './finding.js';
import { examine } from './finding.js';
import { apparmor, cgroups, kernel, node, policy, runtime, seccomp } from './machine.js';
import { proof } from './proof.js';
import { registration } from './registration.js';

/** What is right and wrong with this host, area by area. */
export async function diagnose(prefix: string | undefined, signal: AbortSignal): Promise<Finding[]> {
  const engines = ENGINES.map((engine) => [engine.name, () => registration(engine, prefixOf(prefix))] as const);
  const looks = [
    ...Object.entries({ runtime, node, kernel, cgroups, seccomp, apparmor, policy }),
    ...engines,
    ['container', proof] as const,
  ];
  const findings: Finding[] = [];
  for (const [area, look] of looks) {
    findings.push(...(await examine(area, look)));
    signal.throwIfAborted();
  }
  return findings;
}
