import { emptyPolicy } from '../../core/policy/policy.js';
import { counted } from '../../evidence/gaps.js';
import { NO_RECORD } from '../../evidence/records.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { isRootless } from '../../system/proc.js';
import { askWatcher } from '../../watcher/control.js';
import { whyNoProbe } from '../../watcher/probe.js';
import { inventory, needsWatcher } from '../inventory.js';
import { type Finding, fromMessage, ok, problem, warning } from './finding.js';

const AREA = 'watcher';

const START = 'Run "entitle watch", or "entitle install ENGINE --watch" for a service';

async function countAudited(): Promise<number> {
  // A broken policy is a finding of its own.
  const policy = await loadPolicy().catch(() => emptyPolicy(''));
  const records = { histories: [], damaged: [], record: NO_RECORD, isReadable: true };
  return (await inventory(records, policy)).filter(needsWatcher).length;
}

export async function watcher(): Promise<Finding[]> {
  const status = await askWatcher();
  if (status === 'stalled')
    return [problem(AREA, 'it runs and does not answer', 'Restart it: systemctl restart entitle-watch')];
  if (status?.unsaved) return [problem(AREA, `it runs, and ${status.unsaved}`, 'Make room on that disk')];
  if (status?.hook === 'none')
    return [
      warning(
        AREA,
        'it runs, but has no hook for capabilities, so no history says which ones a container uses',
        'Boot Linux 6.14 or later, or a kernel with CONFIG_KPROBE_EVENTS, and start the watcher without --hook',
      ),
    ];
  if (status) {
    const { pid, containers, hook, isLight } = status;
    return [
      ok(
        AREA,
        `it runs as process ${pid}${isLight ? ' with --light' : ''}, follows ${containers} containers, and sees capabilities by ${hook}`,
      ),
    ];
  }
  const [lack, audited] = [whyNoProbe(), isRootless() ? 0 : await countAudited()];
  if (audited)
    return [
      problem(AREA, `none runs, so nothing judges the audit lists of ${counted(audited, 'container')}`, lack ?? START),
    ];
  if (lack) return [fromMessage(warning, AREA, `none can be seen or started from here: ${lack}`)];
  return [warning(AREA, 'none runs, so denials are not recorded', START)];
}
