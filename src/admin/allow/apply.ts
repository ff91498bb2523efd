// Having a running container's rules follow the changes that have been written for it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasNames } from '../../core/edits/egress/destination.js';
import { sameJson } from '../../core/oci/json-value.js';
import { orNothing, Refusal } from '../../core/oci/refusal.js';
import { wantedList } from '../../runtime/sidecar/egress/change-files.js';
import { askSidecar, type Refused } from '../../runtime/sidecar/egress/control.js';
import { amendNote, isAlive, lockOf, noteAt } from '../../runtime/sidecar/egress/notes.js';
import { listInRules } from '../../runtime/sidecar/egress/present.js';
import { itemsOf } from '../../runtime/sidecar/egress/rules.js';
import { refuseUnready, supervised } from '../../runtime/sidecar/egress/supervisor.js';
import { switchRules } from '../../runtime/sidecar/egress/switch.js';
import { cgroupOf, unifiedCgroupOf } from '../../system/cgroups.js';
import { machine } from '../../system/machine.js';
import { systemProgram } from '../../system/packet-filter.js';
import { parentOf } from '../../system/proc.js';
import type { Changeable } from './find.js';

const PATIENCE_SECONDS = 10;

/** One change at a time. The kernel unlocks if this process is killed. */
export async function locked<T>({ note }: Changeable, work: () => Promise<T>): Promise<T> {
  const flock = systemProgram('flock');
  if (!flock) throw new Refusal('this host has no flock. Install the util-linux package');
  const fd = openSync(lockOf(note.table), 'a', 0o600);
  try {
    const [code] = await once(
      spawn(flock, ['-w', String(3 * PATIENCE_SECONDS), '3'], { stdio: ['ignore', 'ignore', 'ignore', fd], env: {} }),
      'exit',
    );
    if (code !== 0) throw new Refusal('another change to this container has not ended. Try again');
    return await work();
  } finally {
    closeSync(fd);
  }
}

/** A sidecar that a hook starts belongs to the engine. This one would otherwise end with the caller's login or service. */
function moveBeside(container: number, pids: readonly number[]): void {
  const monitor = parentOf(container);
  if (!monitor || monitor === 1) return;
  const unified = unifiedCgroupOf(monitor)?.folder;
  const folders = [
    unified && `/sys/fs/cgroup/${unified}`,
    ...['name=systemd', 'memory', 'pids'].map((name) => cgroupOf(monitor, name)),
  ];
  for (const folder of new Set(folders))
    for (const pid of folder ? pids : []) orNothing(() => writeFileSync(`${folder}/cgroup.procs`, String(pid)));
}

async function startSidecar({ config, note }: Changeable): Promise<void> {
  const { command, env } = supervised(config, note.sidecarCommand);
  const { stdout, stderr } = await machine.run(command, { env });
  refuseUnready(stdout || stderr);
  const { sidecar } = noteAt(config.held.table) ?? {};
  if (sidecar?.shell) moveBeside(config.held.pid, [sidecar.shell.pid, sidecar.pid]);
}

/** Returns once the rules have the wanted list. Gives what a sidecar has refused lately. */
export async function applyChanges(container: Changeable): Promise<Refused[]> {
  const { held } = container.config;
  for (const deadline = Date.now() + PATIENCE_SECONDS * 1000; ; await sleep(20)) {
    const note = noteAt(held.table);
    if (!note || !isAlive(note)) throw new Refusal('the container has ended');
    const reply = await askSidecar(held.table);
    if (reply?.error) throw new Refusal(reply.error);
    if (reply) return reply.refused ?? [];
    if (note.sidecar?.shell && isAlive(note.sidecar.shell)) {
      if (Date.now() > deadline) throw new Refusal('its sidecar does not come back. Restart the container');
      continue;
    }
    const [list, previous] = [wantedList(held), listInRules(note)];
    // Once it has had a sidecar, only a sidecar knows which addresses its names have opened.
    if (note.sidecar || hasNames(list.map(({ destination }) => destination))) await startSidecar(container);
    else if (!sameJson(list, previous)) {
      await switchRules(held, { list: itemsOf(list), previous: itemsOf(previous), isChanged: true });
      amendNote(held.table, { changed: { list, time: Date.now() } });
    }
    return [];
  }
}
