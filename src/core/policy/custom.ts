import type { Edit } from '../edits/edit.js';
import { knownCapability } from '../edits/process/capability-names.js';
import { writePath } from '../entitlements/catalogue/filesystem.js';
import { type Entitlement, voidEntitlement } from '../entitlements/entitlement.js';
import { checkPath, checkSyscall } from '../entitlements/profile.js';
import type { TomlFile } from './toml-file.js';

const EDITS = {
  'add-capabilities': (items) => ({ kind: 'grant-capabilities', capabilities: items.map(knownCapability) }),
  'drop-capabilities': (items) => ({ kind: 'forbid-capabilities', capabilities: items.map(knownCapability) }),
  'keep-capabilities': (items) => ({ kind: 'keep-capabilities', capabilities: items.map(knownCapability) }),
  'allow-syscalls': (items) => ({ kind: 'allow-syscalls', names: items.map(checkSyscall) }),
  'deny-syscalls': (items) => ({ kind: 'deny-syscalls', names: items.map(checkSyscall) }),
  'masked-paths': (items) => ({ kind: 'mask-paths', paths: items.map(checkPath) }),
  'readonly-paths': (items) => ({ kind: 'read-only-paths', paths: items.map(checkPath) }),
} satisfies Record<string, (items: string[]) => Edit>;

export type CustomTable = {
  summary?: string;
  includes?: string[];
  'write-paths'?: string[];
  'no-new-privileges'?: boolean;
} & { [key in keyof typeof EDITS]?: string[] };

/** The entitlement that an `[entitlement."NAME"]` table defines. */
export function customEntitlement(name: string, table: CustomTable, file: TomlFile): Entitlement {
  const edits = Object.entries(EDITS).flatMap(([key, toEdit]): Edit[] => {
    const items = table[key as keyof typeof EDITS];
    // An empty list to keep is the tightest there is.
    return items?.length || (items && key === 'keep-capabilities')
      ? [file.at(['entitlement', name, key], () => toEdit(items))]
      : [];
  });
  if (table['no-new-privileges']) edits.push({ kind: 'no-new-privileges' });
  // As entitlements, these paths are weighed against the policy's and the request's.
  const paths = file.at(['entitlement', name, 'write-paths'], () => table['write-paths']?.map(checkPath) ?? []);
  const includes = [...(table.includes ?? []), ...paths.map((path) => `security.fs-write=${writePath(path)}`)];
  const options = { summary: table.summary, includes };
  return file.at(['entitlement', name], () => voidEntitlement(name, (profile) => profile.edit(...edits), options));
}
