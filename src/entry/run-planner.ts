import { verdictOn } from '../runtime/wrapper/main.js';
import { verdictLine } from '../runtime/wrapper/verdict.js';
import { writeAll } from '../system/files.js';

/** Tells the launcher, our parent, the verdict on the last line of stdout. */
export async function runPlanner(args: readonly string[]): Promise<never> {
  // A plugin's stray failure ends the planner without a verdict, which the launcher refuses.
  process.on('uncaughtException', () => process.exit(1));
  writeAll(1, `\n${verdictLine(await verdictOn(args, unfitness()))}\n`);
  // Every write was synchronous, so there is nothing for an orderly shutdown to finish.
  return (process as unknown as { reallyExit(code: number): never }).reallyExit(0);
}

function unfitness(): string | undefined {
  if (Number.parseInt(process.versions.node, 10) >= 20) return undefined;
  return `${process.execPath} is older than Node 20. Upgrade it, or set ENTITLED_RUNC_NODE to a newer one`;
}
