// The text of the watcher's systemd unit.

/** Where the Debian package puts the programs. */
export const PACKAGE_HOME = '/usr/lib/entitled-runc';

/** One word of a unit file. */
const quoted = (text: string) => `"${JSON.stringify(text).slice(1, -1).replaceAll('%', '%%')}"`;

/** It starts before the engines, so that it sees their containers start, and they never wait for it. */
export const watchUnit = (home: string, node?: string) => `[Unit]
Description=Record what containers use and are denied
Documentation=man:entitle(1)
Before=docker.service containerd.service crio.service podman-restart.service k3s.service rke2-server.service rke2-agent.service

[Service]
# It may set OPTIONS, as in OPTIONS=--light --metrics 127.0.0.1:9464
EnvironmentFile=-/etc/default/entitle-watch
${node ? `Environment=${quoted(`ENTITLED_RUNC_NODE=${node}`)}\n` : ''}ExecStart=${quoted(`${home}/bin/entitle`)} watch $OPTIONS
Restart=always
RestartSec=2
# Only the watcher gets the signal, so that it can still take the probe's last events.
KillMode=mixed
NoNewPrivileges=yes
MemoryMax=1G
# A rootless user's part may be killed for its memory, and the rest must then go on.
OOMPolicy=continue
# Where memory is short, it goes before any container does.
OOMScoreAdjust=500

[Install]
WantedBy=multi-user.target
`;
