// Compiles the schemas to plain functions, so that ajv itself is never loaded at run time.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { _, Ajv } from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { build } from 'esbuild';

const MODULES = {
  'core/oci/schema': { validateSpec: 'specSchema', validateResources: 'resourcesSchema' },
  'core/oci/process': { validateProcess: 'processSchema' },
  'core/policy/schema': { validatePolicy: 'policySchema' },
  'workload/schema': { validatePod: 'podSchema' },
  'evidence/schema': {
    validateHistory: 'historySchema',
    validateWatcher: 'watcherSchema',
    validateConfinement: 'confinementSchema',
    validateExport: 'exportSchema',
  },
  'runtime/apparmor/schema': { validateBane: 'baneSchema' },
};

/** The least value, and the first that is too large. A bigint compares exactly with either. */
const RANGES = { uint32: [0, 2 ** 32], int64: [-(2 ** 63), 2 ** 63], uint64: [0, 2 ** 64] };

const integerKeyword = {
  keyword: 'integer',
  error: { message: ({ schema }) => `must be a whole number that fits ${schema}` },
  code(context) {
    const { data, schema } = context;
    const [least, beyond] = RANGES[schema];
    context.pass(
      _`(Number.isInteger(${data}) || typeof ${data} == "bigint") && ${data} >= ${least} && ${data} < ${beyond}`,
    );
  },
};

/** Adds each distinct list or object once and refers to it, which halves the code that every start must load. */
function addShared(ajv, schema) {
  if (!schema.items && !schema.properties) return schema;
  const id = createHash('sha256').update(JSON.stringify(schema)).digest('hex');
  const shared = { ...schema };
  if (schema.items) shared.items = addShared(ajv, schema.items);
  if (schema.properties) {
    shared.properties = Object.fromEntries(
      Object.entries(schema.properties).map(([key, field]) => [key, addShared(ajv, field)]),
    );
  }
  if (!ajv.getSchema(id)) ajv.addSchema(shared, id);
  return { $ref: id };
}

/** Messages name the place in the document only. */
const withoutSchemaPaths = (code) => code.replace(/schemaPath:"[^"]*",/g, '');

export async function importSource(path) {
  const { outputFiles } = await build({ entryPoints: [path], bundle: true, format: 'esm', write: false });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

export async function buildValidators() {
  for (const [module, validators] of Object.entries(MODULES)) {
    const schemas = await importSource(`src/${dirname(module)}/schema.ts`);
    const ajv = new Ajv({ inlineRefs: false, code: { source: true, esm: true }, keywords: [integerKeyword] });
    for (const name of Object.values(validators)) ajv.addSchema(addShared(ajv, schemas[name]), name);
    writeFileSync(`src/${module}.generated.js`, withoutSchemaPaths(standaloneCode.default(ajv, validators)));
  }
}
