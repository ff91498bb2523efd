import type { Entitlement } from '../../core/entitlements/entitlement.js';
import { cleanPath, folderOf } from '../../core/oci/paths.js';
import { isRefusal, Refusal, within } from '../../core/oci/refusal.js';
import { allowPatterns } from '../../core/policy/allow.js';
import { buildPolicy, emptyPolicy, type Policy, policyDocument } from '../../core/policy/policy.js';
import { TomlFile } from '../../core/policy/toml-file.js';
import { startingAt } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import { readTrusted } from '../../system/trust.js';
import { loadPlugin } from './plugins.js';
import { locatePolicy } from './policy-place.js';

export async function loadPolicy(named = machine.env.ENTITLED_RUNC_POLICY): Promise<Policy> {
  const { path, applies } = locatePolicy(named);
  if (!applies) return emptyPolicy(path);
  const file = new TomlFile(readTrusted(path), path);
  const document = policyDocument(file);
  const fromPlugins: Entitlement[][] = [];
  for (const [index, plugin] of (document.plugins ?? []).entries()) {
    try {
      fromPlugins.push(await loadPlugin(cleanPath(startingAt(folderOf(path), plugin))));
    } catch (error) {
      throw isRefusal(error) ? new Refusal(`${file.place(['plugins', index])}: ${error.message}`) : error;
    }
  }
  return buildPolicy(file, document, fromPlugins);
}

export function allowedByHand(policy: Policy): string[] {
  return within('ENTITLED_RUNC_ALLOW', () => allowPatterns(machine.env.ENTITLED_RUNC_ALLOW ?? '', policy.catalogue));
}
