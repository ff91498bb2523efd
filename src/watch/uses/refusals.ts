// What the API filter refused, which no system call shows.
import type { Denied } from '../../sidecar/orders.js';
import type { WatchedContainer } from '../container.js';
import type { Use } from '../use.js';

export function refusedRequest({ reason }: Denied, { entitlements }: WatchedContainer): Use {
  const [, request = reason, needed, denier] =
    /^(\S+ ".*?") (?:needs the entitlement (\S+)|is denied by the entitlement (\S+))?/.exec(reason) ?? [];
  const named = (start: string) => entitlements.map(({ name }) => name).filter((name) => name.startsWith(start));
  const by = denier ? [denier] : named(named('engine.api=').length ? 'engine.api=' : 'api.access=');
  return {
    kind: 'api',
    subject: needed ?? by.join(),
    tried: `call ${request} on the engine`,
    details: needed ? [needed] : [],
    by,
  };
}
