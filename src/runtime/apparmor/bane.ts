import { checkGlob } from '../../core/edits/apparmor-rules.js';
import { knownCapability } from '../../core/edits/process/capability-names.js';
import { checkProfileName } from '../../core/entitlements/catalogue/apparmor.js';
import { isObject } from '../../core/oci/json-value.js';
import { quote, Refusal } from '../../core/oci/refusal.js';
import type { Schema } from '../../core/oci/schema.js';
import { TomlFile } from '../../core/policy/toml-file.js';
import { allow, capability, deny, type Line } from './rule.js';
import { validateBane } from './schema.generated.js';
import { baneSchema } from './schema.js';

interface BaneDocument {
  Name?: string;
  Filesystem?: Partial<Record<keyof typeof FILE_RULES, string[]>>;
  Capabilities?: { Allow?: string[]; Deny?: string[] };
  Network?: { Raw?: boolean; Packet?: boolean; Protocols?: string[] };
}

export interface BaneFile {
  name?: string;
  lines: Line[];
}

const FILE_RULES = {
  ReadOnlyPaths: ['deny', 'wl'],
  LogOnWritePaths: ['audit', 'w'],
  WritablePaths: ['allow', 'w'],
  AllowExec: ['allow', 'x'],
  DenyExec: ['deny', 'rwlkmx'],
} as const;

const PROTOCOLS = ['tcp', 'udp', 'icmp', 'stream', 'dgram', 'seqpacket', 'raw'];

/** bane matches keys in any case. A second spelling of one key is left as it is, and so refused as unknown. */
function properCase(value: unknown, { properties }: Schema): unknown {
  if (!properties || !isObject(value)) return value;
  const taken = new Set(Object.keys(value));
  const entries = Object.entries(value).map(([key, item]) => {
    const proper = Object.keys(properties).find((name) => name.toLowerCase() === key.toLowerCase() && !taken.has(name));
    const name = proper ?? key;
    taken.add(name);
    return [name, properCase(item, properties[name] ?? {})];
  });
  return Object.fromEntries(entries);
}

function protocolLines(protocol: string): Line[] {
  const name = protocol.toLowerCase();
  if (!PROTOCOLS.includes(name)) throw new Refusal(`${quote(protocol)} is not a protocol. Use ${PROTOCOLS.join(', ')}`);
  return [allow(`network inet ${name}`), allow(`network inet6 ${name === 'icmp' ? 'raw' : name}`)];
}

/** Reads a file in bane's format. `from` is the entitlement to name when one of its rules stops something. */
export function parseBane(bytes: Uint8Array, fileName: string, from?: string): BaneFile {
  const file = new TomlFile(bytes, fileName);
  const document = file.checked<BaneDocument>(validateBane, baneSchema, properCase(file.content, baneSchema));
  const { Name: name, Filesystem: paths = {}, Capabilities: capabilities = {}, Network: network = {} } = document;
  if (name !== undefined) file.at(['Name'], () => checkProfileName(name));

  const each = (path: string[], items: string[] | undefined, toLines: (item: string) => Line | Line[]) =>
    file.at(path, () => (items ?? []).flatMap(toLines));
  const named = (item: string) => capability(knownCapability(item));
  const lines = [
    ...Object.entries(FILE_RULES).flatMap(([key, [effect, access]]) =>
      each(['Filesystem', key], paths[key as keyof typeof paths], (glob) => ({
        effect,
        rule: `"${checkGlob(glob)}" ${access}`,
      })),
    ),
    // As in bane, a Deny list allows all the rest; without one, only the Allow list is allowed.
    ...(capabilities.Deny?.length ? [allow('capability')] : []),
    ...each(['Capabilities', 'Allow'], capabilities.Allow, (item) => allow(named(item))),
    ...each(['Capabilities', 'Deny'], capabilities.Deny, (item) => deny(named(item))),
    allow(network.Protocols?.length ? 'network unix' : 'network'),
    ...each(['Network', 'Protocols'], network.Protocols, protocolLines),
    ...(network.Raw ? [] : [deny('network raw')]),
    ...(network.Packet ? [] : [deny('network packet')]),
  ];
  return { name, lines: lines.map((line) => (line.effect === 'allow' ? line : { ...line, from })) };
}
