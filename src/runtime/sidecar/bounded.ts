import type { Denied } from './config.js';

const LINES_A_MINUTE = 60;

/** The container decides how often it is refused, and must not fill the host's disk that way. */
export function bounded(log: (denied: Denied) => void): (denied: Denied) => void {
  let since = 0;
  let count = 0;
  const seen = new Set<string>();
  return (denied) => {
    if (Date.now() - since > 60_000) {
      [since, count] = [Date.now(), 0];
      seen.clear();
    }
    // Those come at most once a minute each.
    if (denied.kind === 'bound') return log(denied);
    // One lookup asks for a name several times.
    if (count >= LINES_A_MINUTE || (denied.kind === 'name' && seen.has(denied.subject))) return;
    seen.add(denied.subject);
    const last = ++count === LINES_A_MINUTE ? ' (further refusals in this minute are not logged)' : '';
    log({ ...denied, reason: denied.reason + last });
  };
}
