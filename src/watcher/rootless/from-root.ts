// What stands for the probe in the part of the watcher that runs as a user.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Listener, ProbeLike } from '../probe.js';
import { fromRoot, lineOf, type Opening, type ToRoot } from './messages.js';

const SYNC_MS = 3000;

export const tellRoot = (message: ToRoot) => void process.stdout.write(lineOf(message));

export async function probeOfRoot(listener: Listener): Promise<ProbeLike & { began: number }> {
  const lines = createInterface(process.stdin);
  const waiting: (() => void)[] = [];
  const early: string[] = [];
  let isOver = false;
  const hear = (line: string) => {
    const message = fromRoot(line);
    if ('isSynced' in message) for (const done of waiting.splice(0)) done();
    if (!('cgroup' in message)) return;
    const { cgroup, path, event, lost } = message;
    if (path) listener.arrived(cgroup, path);
    if (event) listener.saw(cgroup, event);
    if (lost) listener.lost(cgroup, lost);
  };
  const ended = once(lines, 'close').then(() => {
    isOver = true;
    for (const done of waiting.splice(0)) done();
    return '';
  });
  await once(
    lines.on('line', (line) => early.push(line)),
    'line',
  );
  const { opening } = fromRoot(early[0] ?? '') as { opening: Opening };
  lines.removeAllListeners('line').on('line', hear);
  early.forEach(hear);
  return {
    ...opening,
    ended,
    ignore: (cgroup) => tellRoot({ ignore: cgroup }),
    forget: (cgroup) => tellRoot({ forget: cgroup }),
    sync: () =>
      new Promise<void>((done) => {
        if (isOver) return done();
        waiting.push(done);
        setTimeout(done, SYNC_MS).unref();
        tellRoot({ sync: true });
      }),
    end: async () => void process.stdin.destroy(),
  };
}
