// The arguments that name a workload.
import type { Command } from 'commander';
import { isRefusal } from '../core/oci/refusal.js';
import type { Naming, Workload } from '../workload/naming.js';
import { joined } from './command.js';

export type NamingOptions = Omit<Naming, 'words'>;

export function addWorkload(
  command: Command,
  forms = 'a Compose file, a Kubernetes manifest, a Quadlet unit, a bundle, or - for stdin',
): Command {
  return command
    .argument('[workload...]', `"-- docker run …", "-- podman run …", ${forms}`)
    .option('--image <image>', 'an image, run with its own command and user')
    .option('--container <name>', 'a container that runs or has exited, by its name or id')
    .option('--service <name>', 'only this service of the Compose file')
    .option('--root <folder>', "the runtime's state folder, if the engine does not use its usual folder");
}

export const addRequest = (command: Command) =>
  command.option(
    '-e, --entitlements <list>',
    "use these entitlements, separated by commas, in place of the workload's own",
    joined,
  );

export const addPolicy = (command: Command) =>
  command.option('--policy <file>', "use this policy in place of this host's");

export const problemsOf = (workload: Workload) => (workload.kind === 'manifest' ? workload.problems : []);

/** Whether the workload may have several containers, so that each is shown under its name. */
export const isSeveral = ({ kind }: Workload) => kind === 'stack' || kind === 'manifest';

/** What `work` gives, or among several containers the refusal of this one, which must not hide the others. */
export async function orRefusal<T>(workload: Workload, work: () => T | Promise<T>): Promise<T | { refusal: string }> {
  try {
    return await work();
  } catch (error) {
    if (!isSeveral(workload) || !isRefusal(error)) throw error;
    process.exitCode = 1;
    return { refusal: error.message };
  }
}
