import type { Edit } from '../edits/edit.js';
import { knownCapability } from '../edits/process/capability-names.js';
import { type Entitlement, voidEntitlement } from '../entitlements/entitlement.js';
import { checkPath, checkSyscall } from '../entitlements/profile.js';
import type { TomlFile } from './toml-file.js';

const EDITS = {
  'add-capabilities': (items) => ({ kind: 'grant-capabilities', capabilities: items.map(knownCapability) }),
  'drop-capabilities': (items) => ({ kind: 'forbid-capabilities', capabilities: items.map(knownCapability) }),
  'allow-syscalls': (items) => ({ kind: 'allow-syscalls', names: items.map(checkSyscall) }),
  'deny-syscalls': (items) => ({ kind: 'deny-syscalls', names: items.map(checkSyscall) }),
  'masked-paths': (items) => ({ kind: 'mask-paths', paths: items.map(checkPath) }),
  'readonly-paths': (items) => ({ kind: 'read-only-paths', paths: items.map(checkPath) }),
} satisfies Record<string, (items: string[]) => Edit>;

export type CustomTable = { summary?: string; includes?: string[] } & { [key in keyof typeof EDITS]?: string[] };

/** The entitlement that an `[entitlement."NAME"]` table defines. */
export function customEntitlement(name: string, table: CustomTable, file: TomlFile): Entitlement {
  const edits = Object.entries(EDITS).flatMap(([key, toEdit]): Edit[] => {
    const items = table[key as keyof typeof EDITS];
    return items?.length ? [file.at(['entitlement', name, key], () => toEdit(items))] : [];
  });
  return file.at(['entitlement', name], () => voidEntitlement(name, (profile) => profile.edit(...edits), table));
}
