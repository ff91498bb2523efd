// What the API filter, the resolver and the packet rules refused.
import { type Edit, editsOfKind } from '../../edits/edit.js';
import { isEngineSocketName } from '../../edits/mounts/engine-sockets.js';
import type { Denied } from '../../sidecar/orders.js';
import { peerOf, type TracedCall } from '../../watch/strace.js';
import type { Stopped, WatchedContainer } from './container.js';
import { type Identity, pathsOf, programOf } from './processes.js';

/** The program that last connected to a place like this. */
function callerAmong(
  identified: readonly [TracedCall, Identity][],
  isIt: (call: TracedCall) => boolean | undefined,
): string {
  const found = identified.findLast(([call]) => call.name === 'connect' && isIt(call));
  return found ? programOf(...found) : 'the container';
}

export function blameRefusal(
  { kind, subject, reason }: Denied,
  identified: readonly [TracedCall, Identity][],
  watched: WatchedContainer,
): Stopped[] {
  const from = (...kinds: Edit['kind'][]) => [
    ...new Set(editsOfKind(watched.edits, ...kinds).map((edit) => edit.from)),
  ];
  if (kind !== 'api') {
    const isName = kind === 'name';
    const program = callerAmong(identified, (call) =>
      isName ? peerOf(call)?.endsWith(':53') : peerOf(call) === subject,
    );
    const isResolver = subject.endsWith(':53');
    const remedy = `allow it with network.allow=${isResolver ? 'NAME, for each name that it looks up' : subject}`;
    return [
      {
        program,
        tried: `${isName ? 'look up' : 'reach'} ${subject}`,
        by: from('egress').length > 1 ? ['network.allow'] : from('egress'),
        remedy,
      },
    ];
  }
  const [, request = reason, needed, denier] =
    /^(\S+ ".*?") (?:needs the entitlement (\S+)|is denied by the entitlement (\S+))?/.exec(reason) ?? [];
  const program = callerAmong(identified, (call) => pathsOf(call, '/').some(isEngineSocketName));
  const by = denier ? [denier] : from('engine-api').length ? from('engine-api') : from('api-access');
  return [
    {
      program,
      tried: `call ${request} on the engine`,
      by,
      remedy: needed ? `allow it with ${needed}` : `allow it by taking out ${by.join(' and ')}`,
    },
  ];
}
