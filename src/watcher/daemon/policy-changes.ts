// Noticing that the policy has changed, so that its audit list reaches the containers that run.
import { statSync } from 'node:fs';
import type { Logger } from 'pino';
import { messageOf, orNothing } from '../../core/oci/refusal.js';
import type { Policy } from '../../core/policy/policy.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';

/** A folder above the file can break it or mend it too, which its own status does not show. */
const RETRY_MS = 5000;

/** Gives a function that gives the policy, if that has changed since the last call. */
export function policyChanges({ file }: Policy, log: Logger): () => Promise<Policy | undefined> {
  let [known, fault, tried] = ['', '', 0];
  return async () => {
    const { ino, ctimeMs, size } = orNothing(() => statSync(file)) ?? {};
    const now = `${ino} ${ctimeMs} ${size}`;
    if (now === known && (!fault || Date.now() - tried < RETRY_MS)) return undefined;
    [known, tried] = [now, Date.now()];
    try {
      const policy = await loadPolicy();
      fault = '';
      return policy;
    } catch (error) {
      // A broken policy stops new containers by itself, and the last good one still names the old ones.
      if (fault !== messageOf(error))
        log.error({ reason: messageOf(error) }, 'the policy is broken, so its last good state still counts');
      fault = messageOf(error);
      return undefined;
    }
  };
}
