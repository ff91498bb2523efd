import { askWatcher } from '../../watcher/control.js';
import { whyNoProbe } from '../../watcher/probe.js';
import { type Finding, fromMessage, ok, problem, warning } from './finding.js';

const AREA = 'watcher';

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
    const { pid, containers, hook } = status;
    return [ok(AREA, `it runs as process ${pid}, follows ${containers} containers, and sees capabilities by ${hook}`)];
  }
  const lack = whyNoProbe();
  if (lack) return [fromMessage(warning, AREA, `none can be seen or started from here: ${lack}`)];
  return [
    warning(
      AREA,
      'none runs, so denials are not recorded',
      'Run "entitle watch", or "entitle install ENGINE --watch" for a service',
    ),
  ];
}
