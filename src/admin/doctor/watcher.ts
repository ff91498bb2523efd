import { askWatcher } from '../../watcher/control.js';
import { whyNoProbe } from '../../watcher/probe.js';
import { type Finding, fromMessage, ok, problem, warning } from './finding.js';

const AREA = 'watcher';

export async function watcher(): Promise<Finding[]> {
  const status = await askWatcher();
  if (status === 'stalled')
    return [problem(AREA, 'it runs and does not answer', 'Restart it: systemctl restart entitle-watch')];
  if (status?.unsaved) return [problem(AREA, `it runs, and ${status.unsaved}`, 'Make room on that disk')];
  if (status) return [ok(AREA, `it runs as process ${status.pid}, and follows ${status.containers} containers`)];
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
