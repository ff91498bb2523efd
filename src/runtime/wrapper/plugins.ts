import { type Entitlement, isEntitlement } from '../../core/entitlements/entitlement.js';
import { messageOf, Refusal } from '../../core/oci/refusal.js';
import { installationFolder, isStandalone } from '../../system/installation.js';
import { machine } from '../../system/machine.js';
import { readTrusted } from '../../system/trust.js';

const PATIENCE_SECONDS = 10;

async function exportsOf(path: string): Promise<Record<string, unknown>> {
  // The standalone build offers the library from inside itself.
  const library = isStandalone ? undefined : `${installationFolder()}/dist/index.js`;
  try {
    return await machine.loadModule(path, { library, seconds: PATIENCE_SECONDS });
  } catch (error) {
    throw new Refusal(`the plugin ${path} failed: ${messageOf(error)}. Correct it, or take it out of the list`);
  }
}

/** The entitlements that a module exports, singly or in a list or object. */
export async function loadPlugin(path: string): Promise<Entitlement[]> {
  readTrusted(path);
  const exported = Object.values(await exportsOf(path));
  const members = exported.flatMap((value) => (isEntitlement(value) ? value : Object.values(value ?? {})));
  const entitlements = [...new Set(members.filter(isEntitlement))];
  if (entitlements.length) return entitlements;
  throw new Refusal(`the plugin ${path} exports no entitlement. Export what voidEntitlement() and its kin return`);
}
