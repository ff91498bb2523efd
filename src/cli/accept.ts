import type { Command } from 'commander';
import { Misuse, quote, Refusal } from '../core/oci/refusal.js';
import { describeLoss } from '../evidence/confinement.js';
import { audit } from '../runtime/wrapper/audit.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { isRootless } from '../system/proc.js';
import { accept, type Drift, driftOnHost } from '../watcher/confinements.js';
import { askWatcher } from '../watcher/control.js';
import { onThisHost } from '../workload/input.js';
import { addCommand } from './command.js';
import { type OutputOptions, show } from './output.js';

const isNamed = (name: string, { workload, losses }: Drift) =>
  [workload.name, workload.image].includes(name) ||
  losses.some(({ container, id }) => container === name || (name.length >= 12 && id.startsWith(name)));

async function acceptLosses(names: string[], options: OutputOptions & { all?: boolean }): Promise<void> {
  if (!names.length === !options.all) throw new Misuse("accept needs a workload's name, or else --all");
  if (isRootless()) throw new Refusal('only root can accept a loss of entitlements. Run it with sudo');
  // It may have a start yet to record.
  await askWatcher();
  const policy = await loadPolicy();
  const { drifts } = driftOnHost(onThisHost(policy));
  const unknown = names.find((name) => !name || !drifts.some((drift) => isNamed(name, drift)));
  if (unknown !== undefined)
    throw new Refusal(
      `${quote(unknown)} has lost no entitlements, so nothing was accepted. "entitle ps" shows those that have`,
    );
  const chosen = drifts.filter((drift) => options.all || names.some((name) => isNamed(name, drift)));
  const accepted = chosen.flatMap((drift) => {
    const [{ workload }, loss] = [drift, drift.losses.at(-1)];
    if (!loss) return [];
    const text = `${workload.name}: ${describeLoss(loss)}`;
    if (policy.auditLog) audit(policy.auditLog, { command: 'accept', container: loss.id }, text, false);
    accept(drift);
    return [{ workload, entitlements: loss.entitlements, text }];
  });
  show(
    options,
    { accepted },
    accepted.length ? accepted.map(({ text }) => `Accepted for ${text}.`) : ['No workload has lost entitlements.'],
  );
}

export function addAccept(program: Command): void {
  addCommand(
    program,
    'accept',
    'accept that a workload now runs with looser entitlements, or with none',
    'sudo entitle accept shop/web',
  )
    .argument('[workload...]', 'a workload or a container, as "entitle ps" names it')
    .option('--all', 'every workload that has lost entitlements')
    .action(acceptLosses);
}
