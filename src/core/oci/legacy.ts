import { isObject, type JsonObject } from './json-value.js';
import { Refusal } from './refusal.js';

export const CONVERT_LEGACY = 'Run "runc spec" for a current config.json and carry your settings over';

/** Names a format from before OCI 1.0, which a type error alone would leave the author to guess. */
export function refuseLegacyShape(document: JsonObject): void {
  const shape = legacyShape(document);
  if (shape) throw new Refusal(`${shape}, a format from before OCI 1.0 that runc no longer reads. ${CONVERT_LEGACY}`);
}

function legacyShape({ ociVersion, process, linux, ...rest }: JsonObject): string | undefined {
  const signs: string[] = [];
  // A spec that runc can run may carry any of these as an unknown field.
  const runnable = process !== undefined && rest.root !== undefined;
  if (ociVersion === undefined && 'version' in rest) signs.push('"version" in place of "ociVersion"');
  if (!runnable && 'processes' in rest) signs.push('a "processes" list in place of "process"');
  const capabilities =
    (isObject(process) && process.capabilities) || (!ociVersion && isObject(linux) && linux.capabilities);
  if (Array.isArray(capabilities)) signs.push('"capabilities" as a flat list in place of five sets');
  if (!runnable && !ociVersion && ['rootfs', 'mount_config', 'namespaces'].some((key) => key in rest)) {
    signs.push("the fields of libcontainer's container.json");
  }
  return signs.length ? `it has ${signs.join(' and ')}` : undefined;
}
