// What the API filter refused, which no system call shows.
import { splitName } from '../../core/entitlements/name.js';
import type { Use } from '../../evidence/use.js';
import { refusalInSentence } from '../../evidence/version-1.js';
import type { Denied } from '../../runtime/sidecar/config.js';
import type { WatchedContainer } from '../container.js';

export function refusedRequest({ api, reason }: Denied, { entitlements }: WatchedContainer): Use {
  const { request, needs, deniedBy } = api ?? refusalInSentence(reason);
  const named = (name: string) => entitlements.map((one) => one.name).filter((one) => splitName(one)[0] === name);
  const by = deniedBy ? [deniedBy] : named(named('engine.api').length ? 'engine.api' : 'api.access');
  return { kind: 'api', subject: needs ?? by.join(), request, needs, by };
}
