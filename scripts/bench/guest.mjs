// The lifecycle on a kernel with AppArmor, whose profile is already loaded. The guest's processor is emulated.
import { boot, bundle } from '../../integration/vm/guest.mjs';
import { compared } from './timing.mjs';

const RUNTIMES = ['/usr/sbin/runc', `/app/dist/entitled-runc-${process.arch}`, '/app/bin/entitled-runc'];
const ROUNDS = 15;

export async function guestLifecycles(request, policy, lifecycle) {
  const now = '$(cut -d " " -f 1 /proc/uptime)';
  const turns = RUNTIMES.map(
    (runtime, index) => `rm -rf b; mkdir b; cp ${index ? 'fresh' : 'enforced'}.json b/config.json; start=${now}
      (set -e; ${lifecycle(runtime, 'bench', 'b')}) >log 2>&1 || cat log; echo ${index} $start ${now}`,
  );
  const script = `mkdir -p /var/log; ${bundle({ request })}cp config.json fresh.json; entitled-runc run first; cp config.json enforced.json
    for round in $(seq ${ROUNDS}); do\n${turns.join('\n')}\ndone`;
  const { timed } = await boot({ '/etc/entitled-runc/policy.toml': policy }, { timed: script });
  if (/[^\d.\s]/.test(timed)) throw new Error(timed);
  return compared(timed.split('\n'), RUNTIMES.length);
}
