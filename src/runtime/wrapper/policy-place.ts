import { cleanPath } from '../../core/oci/paths.js';
import { cannot, codeOf } from '../../system/files.js';
import { absolute } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import { isRootless } from '../../system/proc.js';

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
