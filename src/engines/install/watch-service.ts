// The systemd service that keeps "entitle watch" running.
import { installationFolder, isStandalone } from '../../system/installation.js';
import { Root } from '../root.js';
import { carryOut, changeTo, type FileChange } from './changes.js';

const UNIT = '/etc/systemd/system/entitle-watch.service';

export const START_SERVICE = 'systemctl daemon-reload && systemctl enable --now entitle-watch';
export const STOP_SERVICE = 'systemctl stop entitle-watch && rm -f /etc/systemd/system/*.wants/entitle-watch.service';

/** One word of a unit file. */
const quoted = (text: string) => `"${JSON.stringify(text).slice(1, -1).replaceAll('%', '%%')}"`;

/** It starts before the engines, so that it sees their containers start, and they never wait for it. */
const unitText = () => `# Written by "entitle install --watch".
[Unit]
Description=Record what containers use and are denied
Before=docker.service containerd.service crio.service podman-restart.service k3s.service rke2-server.service rke2-agent.service

[Service]
${isStandalone ? '' : `Environment=${quoted(`ENTITLED_RUNC_NODE=${process.execPath}`)}\n`}ExecStart=${quoted(`${installationFolder()}/bin/entitle`)} watch
Restart=always
RestartSec=2
# Only the watcher gets the signal, so that it can still take the probe's last events.
KillMode=mixed
NoNewPrivileges=yes
MemoryMax=512M
# Where memory is short, it goes before any container does.
OOMScoreAdjust=500

[Install]
WantedBy=multi-user.target
`;

/** Writes the unit, or removes it. */
export function setWatchService(
  isWanted: boolean,
  { prefix, dryRun }: { prefix?: string; dryRun?: boolean },
): FileChange[] {
  const root = new Root(prefix);
  const changes = changeTo(root.at(UNIT), isWanted ? unitText() : '', root.prefix, false);
  if (!dryRun) changes.forEach(carryOut);
  return changes;
}
