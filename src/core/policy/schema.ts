import { boolean, mapOf, type Schema, string, strings } from '../oci/schema.js';

/** A misspelt key would silently turn a rule off, so unknown ones are refused. */
export const table = (properties: Record<string, Schema>): Schema => ({
  type: 'object',
  properties,
  additionalProperties: false,
});

/** No mistake in `audit` may stop a container, so it is checked only where it is used. */
const lists = { allow: strings, defaults: strings, require: strings, audit: {} };

export const policySchema = table({
  ...lists,
  'audit-log': string,
  'log-allowed-execs': boolean,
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
