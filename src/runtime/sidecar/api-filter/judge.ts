import type { EngineApiRules } from '../../../core/edits/api-rules.js';
import { quote } from '../../../core/oci/refusal.js';
import type { RefusedRequest } from '../config.js';
import { readTarget } from './path.js';
import { type Route, routeOf } from './routes.js';

export type Judgement =
  { allowed: true; url: string; upgrade?: Route['upgrade'] } | { allowed: false; reason: string; api: RefusedRequest };

type Objection = Omit<RefusedRequest, 'request'>;

function objection({ subset, within, access }: Route, { only, denials }: EngineApiRules): Objection | undefined {
  if (!subset) return undefined;
  const traits = [subset, ...within, access];
  const denial = denials.find(({ scopes }) => scopes.every((scope) => traits.includes(scope)));
  if (denial) return { deniedBy: denial.from };
  const part = `${subset}:${access}`;
  return only && !only.includes(part) ? { needs: `engine.api=${part}` } : undefined;
}

/** Whether a request may reach the engine, and as what. */
export function judge(method: string, rawUrl: string, rules: EngineApiRules): Judgement {
  const target = readTarget(rawUrl);
  const route = target && routeOf(method, target.route);
  // The query may hold credentials, and stays out of the message and the log.
  const request = `${method} ${quote(target?.route ?? rawUrl.replace(/\?.*/s, ''))}`;
  const refuse = (why: string, more?: Objection): Judgement => ({
    allowed: false,
    reason: `${request} ${why}`,
    api: { request, ...more },
  });
  if (!route) return refuse('is not a part of the Docker API that any engine.api entitlement opens');
  const why = objection(route, rules);
  if (why) return refuse(`${why.needs ? 'needs' : 'is denied by'} the entitlement ${why.needs ?? why.deniedBy}`, why);
  const mayType = route.upgrade === 'output' && !objection({ ...route, access: 'write' }, rules);
  return { allowed: true, url: target.url, upgrade: mayType ? 'duplex' : route.upgrade };
}
