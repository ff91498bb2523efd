import { cleanPath } from '../oci/paths.js';
import { isRefusal } from '../oci/refusal.js';
import { TomlFile } from '../policy/toml-file.js';
import { cannot, codeOf } from '../system/files.js';
import { absolute } from '../system/lookup.js';
import { machine } from '../system/machine.js';
import { isRootless } from '../system/proc.js';
import { readTrusted } from '../system/trust.js';

export const HOST_POLICY = '/etc/entitled-runc/policy.toml';

/** A dangling link, or a folder we cannot look into, is a policy that we fail to read, not the lack of one. */
function isThere(path: string): boolean {
  try {
    return Boolean(machine.lstat(path));
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return false;
    throw cannot('read', path, error);
  }
}

/** Where the policy is or would be. One that was named must be there. */
export function locatePolicy(named: string | undefined): { path: string; applies: boolean } {
  if (named) return { path: cleanPath(absolute(named)), applies: true };
  if (isThere(HOST_POLICY)) return { path: HOST_POLICY, applies: true };
  const { XDG_CONFIG_HOME, HOME } = machine.env;
  const folder = XDG_CONFIG_HOME || (HOME && `${HOME}/.config`);
  if (!folder || !isRootless()) return { path: HOST_POLICY, applies: false };
  const path = `${folder}/entitled-runc/policy.toml`;
  return { path, applies: isThere(path) };
}

/** The audit log, as far as the policy can be read. A broken policy must not block a running container's exec. */
export function auditLogPath(): string | undefined {
  try {
    const { path, applies } = locatePolicy(machine.env.ENTITLED_RUNC_POLICY);
    const log = applies && new TomlFile(readTrusted(path), path).content['audit-log'];
    return typeof log === 'string' && log.startsWith('/') ? log : undefined;
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}
