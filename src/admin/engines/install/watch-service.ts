// The systemd service that keeps "entitle watch" running.
import { Root } from '../../../system/config-root.js';
import { installationFolder, isStandalone } from '../../../system/installation.js';
import { carryOut, changeTo, type FileChange } from './changes.js';
import { PACKAGE_HOME, watchUnit } from './watch-unit.js';

const UNIT = '/etc/systemd/system/entitle-watch.service';

export const START_SERVICE = 'systemctl daemon-reload && systemctl enable --now entitle-watch';
export const STOP_SERVICE = 'systemctl stop entitle-watch && rm -f /etc/systemd/system/*.wants/entitle-watch.service';

/** Writes the unit, or removes it. */
export function setWatchService(
  isWanted: boolean,
  { prefix, dryRun }: { prefix?: string; dryRun?: boolean },
): FileChange[] {
  const root = new Root(prefix);
  const home = installationFolder();
  const text = `# Written by "entitle install --watch".\n${watchUnit(home, isStandalone ? undefined : process.execPath)}`;
  // The Debian package brings the unit, which one from an earlier installation must not hide.
  const changes = changeTo(root.at(UNIT), isWanted && home !== PACKAGE_HOME ? text : '', root.prefix, false);
  if (!dryRun) changes.forEach(carryOut);
  return changes;
}
