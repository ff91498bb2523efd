import type { Host } from '../edits/host.js';
import type { Entitlement } from '../entitlements/entitlement.js';
import { toSpec } from '../oci/read.js';
import { allowPatterns } from '../policy/allow.js';
import { emptyPolicy } from '../policy/policy.js';
import { type Plan, plan } from './plan.js';

export interface EnforceOptions {
  /** The grants that the request may hold, written as in a policy's `allow`. None without this. */
  allow?: readonly string[];
  /** Entitlements of your own that the request may name. */
  entitlements?: readonly Entitlement[];
  host?: Host;
}

export function enforceOn(
  host: Host,
  spec: object,
  request: string | readonly string[],
  options: EnforceOptions,
): Plan {
  const policy = emptyPolicy('the options', options.entitlements);
  const allow = allowPatterns(options.allow ?? [], policy.catalogue);
  const annotation = typeof request === 'string' ? request : request.join(',');
  return plan(toSpec(spec), { annotation }, { policy, host, allow });
}
