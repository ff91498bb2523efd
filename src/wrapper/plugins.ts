import { type Entitlement, isEntitlement } from '../entitlements/entitlement.js';
import { messageOf, Refusal } from '../oci/refusal.js';
import { installationFolder, isStandalone } from '../system/installation.js';
import { lazy } from '../system/proc.js';
import { readTrusted } from '../system/trust.js';

const PATIENCE_SECONDS = 10;

/** A plugin in /etc has no node_modules, so `entitled-runc` is made to mean this installation. */
const offerLibrary = lazy(async () => {
  if (isStandalone) return;
  const [{ register }, { pathToFileURL }] = [await import('node:module'), await import('node:url')];
  const library = JSON.stringify(pathToFileURL(`${installationFolder()}/dist/index.js`));
  const hook = `export const resolve = (name, context, next) => next(name === 'entitled-runc' ? ${library} : name, context)`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
});

async function exportsOf(path: string): Promise<Record<string, unknown>> {
  const { pathToFileURL } = await import('node:url');
  await offerLibrary();
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, PATIENCE_SECONDS * 1000, new Error(`it did not load in ${PATIENCE_SECONDS} seconds`));
  });
  try {
    return await Promise.race([import(pathToFileURL(path).href), late]);
  } catch (error) {
    throw new Refusal(`the plugin ${path} failed: ${messageOf(error)}. Correct it, or take it out of the list`);
  } finally {
    clearTimeout(timer);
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
