import { quote, Refusal } from '../oci/refusal.js';
import { type ApiRule, type Edit, editsOfKind } from './edit.js';

/** The parts of the Docker Engine API that an entitlement can name. */
export const API_SUBSETS = [
  ...['containers', 'exec', 'images', 'build', 'networks', 'volumes', 'plugins', 'distribution'],
  ...['events', 'info', 'system', 'swarm', 'nodes', 'services', 'tasks', 'secrets', 'configs'],
  // Reads that hand over data or control.
  ...['archive', 'export', 'logs', 'attach', 'image-download', 'debug'],
];

export interface EngineDenial {
  /** Each of these must describe a request for it to be denied: subsets, `read` or `write`. */
  scopes: string[];
  /** The entitlement that asks for it. */
  from: string;
}

export interface EngineApiRules {
  /** When present, no other `subset:access` is open. */
  only?: string[];
  denials: EngineDenial[];
}

export function isEngineApi(api: string): boolean {
  return api === 'engine' || api.startsWith('engine.');
}

/** What an `api.access` rule on the engine is about. The version in its id is ignored: a client picks its own. */
export function engineScopes({ api, subset }: ApiRule): string[] {
  const words = [...api.split('.').slice(1), subset].filter((word) => !/^(?:v\d+(?:_\d+)*|all)$/.test(word));
  const unknown = words.find((word) => !API_SUBSETS.includes(word) && word !== 'read' && word !== 'write');
  if (unknown === undefined) return words;
  throw new Refusal(`the engine's API has no part ${quote(unknown)}. Use all, read, write, ${API_SUBSETS.join(', ')}`);
}

/** What the filter is to enforce, if the edits say anything about the engine's API. */
export function engineApiRules(edits: readonly (Edit & { from: string })[]): EngineApiRules | undefined {
  const only = editsOfKind(edits, 'engine-api').map((edit) => edit.part);
  const rules = editsOfKind(edits, 'api-access').filter((rule) => isEngineApi(rule.api));
  if (!only.length && !rules.length) return undefined;
  const denials = rules
    .filter((rule) => rule.access === 'deny')
    .map((rule) => ({ scopes: engineScopes(rule), from: rule.from }));
  return only.length ? { only, denials } : { denials };
}

export interface ApiAccess {
  /** Whether any rule speaks of it. */
  controlled: boolean;
  allowed: boolean;
}

/** A rule on `all` covers each subset, a denial wins, and `all` is allowed only when none of its subsets is denied. */
export function apiAccess(edits: readonly Edit[], api: string, subset = 'all'): ApiAccess {
  const rules = editsOfKind(edits, 'api-access').filter(
    (rule) => rule.api === api && (rule.subset === subset || rule.subset === 'all' || subset === 'all'),
  );
  return { controlled: rules.length > 0, allowed: !rules.some((rule) => rule.access === 'deny') };
}
