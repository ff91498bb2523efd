import type { EngineApiRules } from '../../edits/api-rules.js';
import { quote } from '../../oci/refusal.js';
import { readTarget } from './path.js';
import { type Route, routeOf } from './routes.js';

export type Judgement = { allowed: true; url: string; upgrade?: Route['upgrade'] } | { allowed: false; reason: string };

function objection({ subset, within, access }: Route, { only, denials }: EngineApiRules): string | undefined {
  if (!subset) return undefined;
  const traits = [subset, ...within, access];
  const denial = denials.find(({ scopes }) => scopes.every((scope) => traits.includes(scope)));
  if (denial) return `is denied by the entitlement ${denial.from}`;
  const part = `${subset}:${access}`;
  return only && !only.includes(part) ? `needs the entitlement engine.api=${part}` : undefined;
}

/** Whether a request may reach the engine, and as what. */
export function judge(method: string, rawUrl: string, rules: EngineApiRules): Judgement {
  const target = readTarget(rawUrl);
  const route = target && routeOf(method, target.route);
  // The query may hold credentials, and stays out of the message and the log.
  const refuse = (why: string): Judgement => ({
    allowed: false,
    reason: `${method} ${quote(target?.route ?? rawUrl.replace(/\?.*/s, ''))} ${why}`,
  });
  if (!route) return refuse('is not a part of the Docker API that any engine.api entitlement opens');
  const why = objection(route, rules);
  if (why) return refuse(why);
  const mayType = route.upgrade === 'output' && !objection({ ...route, access: 'write' }, rules);
  return { allowed: true, url: target.url, upgrade: mayType ? 'duplex' : route.upgrade };
}
