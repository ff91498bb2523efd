// Our handler's table, which has all that the default one has.
import { stringify } from 'smol-toml';
import { ANNOTATION_PREFIX } from '../../../core/entitlements/request.js';
import { listAt, merged, tableAt, textAt } from '../../../core/oci/json-fields.js';
import type { JsonObject } from '../../../core/oci/json-value.js';
import { cannotWrap, type Wanted } from '../engine.js';

export const SHIM = 'io.containerd.runc.v2';

/** The last two let a misspelt key through, so that the wrapper can refuse it. */
const PASSED_ON = [`${ANNOTATION_PREFIX}*`, '*entitle*', '*entitle*/*'];

function modelIn(settings: JsonObject, model = 'runc'): JsonObject {
  const table = model === 'default_runtime' ? tableAt(settings, model) : tableAt(settings, 'runtimes', model);
  const isOtherShim = !/^io\.containerd\.(?:runc|runtime)\./.test(textAt(table, 'runtime_type') ?? SHIM);
  return isOtherShim && model !== 'runc' ? { foreign: true, ...modelIn(settings) } : table;
}

export function programIn(settings: JsonObject, model: string | undefined, fallback: string): string {
  const table = modelIn(settings, model);
  if (table.foreign) throw cannotWrap(model ?? '', 'it is a shim of its own');
  return textAt(table, 'options', 'BinaryName') || fallback;
}

/** What someone changed in our table by hand stays. */
export function handlerFor(settings: JsonObject, { name, path, model }: Wanted): JsonObject {
  const { foreign: _, ...inherited } = modelIn(settings, model);
  const own = tableAt(settings, 'runtimes', name);
  const globs = [inherited, own].flatMap((table) => listAt(table, 'pod_annotations') ?? []);
  return merged(merged(inherited, own), {
    runtime_type: SHIM,
    pod_annotations: [...new Set([...globs, ...PASSED_ON])],
    options: { BinaryName: path },
  });
}

export function handlerLines(table: readonly string[], name: string, handler: JsonObject): string[] {
  const document = [...table, 'runtimes', name].reduceRight((inner, key) => ({ [key]: inner }), handler);
  return stringify(document).split('\n').filter(Boolean);
}
