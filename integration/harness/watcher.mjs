// "entitle watch" on a private host, which sees that host's containers and no others.
import { existsSync, readFileSync } from 'node:fs';
import { ENTITLE, until } from './programs.mjs';

export const PROBE = ['clang', 'bpftool'];

let started = 0;

export async function startWatcher(host, entitle = ENTITLE, ...flags) {
  const log = `${host.folder}/watcher-${++started}.log`;
  // Below a shell, as nsenter stops itself for good when its own child is stopped.
  const ended = host.run(['sh', '-c', '"$@" >"$0" 2>&1 & echo $! >"$0.pid"; wait $!', log, entitle, 'watch', ...flags]);
  const said = () => (existsSync(log) ? readFileSync(log, 'utf8') : '');
  await until('the watcher', () => said().includes('"watching"'), 20).catch(() => Promise.reject(new Error(said())));
  const pid = readFileSync(`${log}.pid`, 'utf8').trim();
  const signal = (name) => host.must(['kill', `-${name}`, pid]);
  return {
    pid,
    said,
    signal,
    stop: (name = 'TERM') => signal(name).then(() => ended),
    /** In MB: its own and its loader's resident memory, and the kernel's for the probe's maps. */
    async memory() {
      const loader = await host.must(['pgrep', '--parent', pid, 'entitle-probe']);
      const text = await host.must([
        'sh',
        '-c',
        `cat /proc/${pid}/status /proc/${loader}/status; grep -l map_id /proc/${loader}/fdinfo/* | xargs cat`,
      ]);
      const sum = (pattern) => [...text.matchAll(pattern)].reduce((total, [, amount]) => total + Number(amount), 0);
      return (sum(/^VmRSS:\s+(\d+)/gm) * 1024 + sum(/^memlock:\s+(\d+)/gm)) / 1e6;
    },
  };
}
