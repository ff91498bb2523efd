import { Root } from '../../system/config-root.js';
import { ENGINES } from '../engines/all.js';
import { dockerBuilds } from '../engines/docker/builds.js';
import { running } from './containers.js';
import { egress, sidecars } from './egress.js';
import { examine, type Finding } from './finding.js';
import { apparmor, cgroups, kernel, launcher, node, runtime, seccomp, selinux } from './machine.js';
import { policyFindings } from './policy.js';
import { proof } from './proof.js';
import { registration } from './registration.js';
import { watcher } from './watcher.js';

/** What is right and wrong with this host, area by area. */
export async function diagnose(prefix: string | undefined, signal: AbortSignal): Promise<Finding[]> {
  const root = new Root(prefix);
  const engines = [...ENGINES, dockerBuilds].map((engine) => [engine.name, () => registration(engine, root)] as const);
  const looks = [
    ...Object.entries({
      runtime,
      node,
      launcher,
      kernel,
      cgroups,
      seccomp,
      apparmor,
      selinux,
      egress,
      sidecars,
      running,
      watcher,
      policy: policyFindings,
    }),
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
