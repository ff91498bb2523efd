import { readRange } from '../edits/egress/address.js';
import type { Entitlement } from '../entitlements/entitlement.js';
import { Catalogue } from '../entitlements/lookup.js';
import type { JsonPath } from '../oci/json-value.js';
import { quote, Refusal } from '../oci/refusal.js';
import { allowPatterns } from './allow.js';
import { type CustomTable, customEntitlement } from './custom.js';
import { validatePolicy } from './schema.generated.js';
import { policySchema } from './schema.js';
import { oneOfEach } from './slots.js';
import type { TomlFile } from './toml-file.js';

export interface Rules {
  allow: readonly string[];
  defaults: readonly Entitlement[];
  require: readonly Entitlement[];
  /** As it is written, with any mistake. */
  audit?: unknown;
}

export interface Policy {
  /** Where the policy is, or would be, for messages. */
  file: string;
  catalogue: Catalogue;
  rules: Rules;
  namespaces: ReadonlyMap<string, Rules>;
  auditLog?: string;
  /** DNS servers that may say where a required name leads, besides the host's own. */
  resolvers?: readonly string[];
}

type ListKey = 'allow' | 'defaults' | 'require';
type Lists = { [list in ListKey]?: string[] } & Pick<Rules, 'audit'>;

export interface PolicyDocument extends Lists {
  'audit-log'?: string;
  plugins?: string[];
  resolvers?: string[];
  namespace?: Record<string, Lists>;
  entitlement?: Record<string, CustomTable>;
}

const NO_RULES: Rules = { allow: [], defaults: [], require: [] };

/** What holds without a file: anyone may tighten, and nothing is granted. */
export function emptyPolicy(file: string, custom: readonly Entitlement[] = []): Policy {
  return { file, catalogue: new Catalogue(custom), rules: NO_RULES, namespaces: new Map() };
}

export function policyDocument(file: TomlFile): PolicyDocument {
  const document = file.checked<PolicyDocument>(validatePolicy, policySchema);
  const auditLog = document['audit-log'];
  if (auditLog?.startsWith('/') === false) {
    throw new Refusal(`${file.place(['audit-log'])}: ${quote(auditLog)} must be an absolute path. Start it with "/"`);
  }
  const other = document.resolvers?.find((address) => address.includes('/') || !readRange(address));
  if (other !== undefined)
    throw new Refusal(`${file.place(['resolvers'])}: ${quote(other)} is not an address. Write it like "10.96.0.10"`);
  return document;
}

/** `fromPlugins` holds, for each of the document's plugins in turn, what it exports. */
export function buildPolicy(
  file: TomlFile,
  document = policyDocument(file),
  fromPlugins: readonly Entitlement[][] = [],
): Policy {
  const catalogue = new Catalogue();
  const custom: [JsonPath, Entitlement][] = [
    ...fromPlugins.flatMap((list, index) => list.map((entry): [JsonPath, Entitlement] => [['plugins', index], entry])),
    ...Object.entries(document.entitlement ?? {}).map(([name, table]): [JsonPath, Entitlement] => [
      ['entitlement', name],
      customEntitlement(name, table, file),
    ]),
  ];
  for (const [path, entitlement] of custom) file.at(path, () => catalogue.add(entitlement));
  for (const [path, entitlement] of custom) {
    file.at(path[0] === 'plugins' ? path : [...path, 'includes'], () => catalogue.expand(entitlement));
  }

  const readRules = (lists: Lists, path: JsonPath, inherited: Rules): Rules => {
    const read = <T>(key: ListKey, resolve: (items: string[]) => T) => {
      const items = lists[key];
      return items && file.at([...path, key], () => resolve(items));
    };
    const resolve = (items: string[]) => {
      const asked = catalogue.resolve(items);
      oneOfEach(
        asked.flatMap((one) => catalogue.expand(one).map((entitlement) => ({ entitlement, asked: one, edits: [] }))),
      );
      return asked;
    };
    return {
      allow: read('allow', (items) => allowPatterns(items, catalogue)) ?? inherited.allow,
      defaults: read('defaults', resolve) ?? inherited.defaults,
      require: read('require', resolve) ?? inherited.require,
      audit: lists.audit ?? inherited.audit,
    };
  };
  const rules = readRules(document, [], NO_RULES);
  const namespaces = Object.entries(document.namespace ?? {}).map(
    ([name, lists]) => [name, readRules(lists, ['namespace', name], rules)] as const,
  );
  return {
    file: file.name,
    catalogue,
    rules,
    namespaces: new Map(namespaces),
    auditLog: document['audit-log'],
    resolvers: document.resolvers,
  };
}

export function rulesFor(policy: Policy, namespace: string | undefined): Rules {
  return (namespace === undefined ? undefined : policy.namespaces.get(namespace)) ?? policy.rules;
}
