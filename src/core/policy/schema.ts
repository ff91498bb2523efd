import { boolean, mapOf, type Schema, string, strings } from '../oci/schema.js';

/** A misspelt key would silently turn a rule off, so unknown ones are refused. */
export const table = (properties: Record<string, Schema>): Schema => ({
  type: 'object',
  properties,
  additionalProperties: false,
});

const lists = { allow: strings, defaults: strings, require: strings };

export const policySchema = table({
  ...lists,
  'audit-log': string,
  plugins: strings,
  resolvers: strings,
  namespace: mapOf(table(lists)),
  entitlement: mapOf(
    table({
      summary: string,
      includes: strings,
      'add-capabilities': strings,
      'drop-capabilities': strings,
      'keep-capabilities': strings,
      'no-new-privileges': boolean,
      'write-paths': strings,
      'allow-syscalls': strings,
      'deny-syscalls': strings,
      'masked-paths': strings,
      'readonly-paths': strings,
    }),
  ),
});
