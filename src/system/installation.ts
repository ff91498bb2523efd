import { cleanPath } from '../core/oci/paths.js';
import { absolute } from './lookup.js';
import { machine } from './machine.js';

const { executable, script } = machine.program;

/** Whether this is the one executable of the standalone build, and not Node running the package. */
export const isStandalone = script === undefined;

/** The folder that holds `bin/`. */
export const installationFolder = () => cleanPath(`${absolute(script ?? executable)}/../..`);

export function sidecarCommand(): string[] {
  const full = machine.fullProgram?.() ?? { executable, home: isStandalone ? undefined : installationFolder() };
  if (!full.home) return [full.executable, 'sidecar'];
  return [
    full.executable,
    '--max-semi-space-size=1',
    '--expose-gc',
    '--no-opt',
    '--v8-pool-size=1',
    '--',
    `${full.home}/dist/sidecar.js`,
  ];
}
