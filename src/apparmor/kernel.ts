// The kernel's side of AppArmor: whether it is on, what is loaded, and loading.
import { accessSync, constants, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { Refusal } from '../oci/refusal.js';
import type { Profile } from './render.js';

const SECURITYFS = '/sys/kernel/security/apparmor';
const PARSERS = ['/usr/sbin/apparmor_parser', '/sbin/apparmor_parser', '/usr/bin/apparmor_parser'];

/** The text of each profile that we loaded. Like the kernel's copy, it is gone after a reboot. */
export const STORE = '/run/entitled-runc/apparmor';

export type Support = { state: 'off' } | { state: 'ready'; parser: string } | { state: 'unmanaged'; why: string };

export function appArmorSupport(): Support {
  const enabled = '/sys/module/apparmor/parameters/enabled';
  if (!existsSync(enabled) || !readFileSync(enabled, 'latin1').startsWith('Y')) return { state: 'off' };
  try {
    accessSync(`${SECURITYFS}/.replace`, constants.W_OK);
    // Only one who may manage profiles can open the list.
    loadedProfiles();
  } catch {
    return { state: 'unmanaged', why: "only the host's root can load profiles" };
  }
  const parser = PARSERS.find((path) => existsSync(path));
  if (parser && existsSync('/etc/apparmor.d/abi/3.0')) return { state: 'ready', parser };
  return { state: 'unmanaged', why: 'the apparmor package, version 3 or later, is not installed' };
}

/** Each loaded profile's mode, by name. */
export function loadedProfiles(): Map<string, string> {
  const lines = readFileSync(`${SECURITYFS}/profiles`, 'utf8').matchAll(/^(.+) \((\w+)\)$/gm);
  return new Map([...lines].map(([, name = '', mode = '']) => [name, mode]));
}

/** The label in a process's `attr/current` or `attr/exec`, without its mode. */
export function labelIn(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8').replace(/(?: \(\w+\))?\s*$/, '') || undefined;
  } catch {
    return undefined;
  }
}

/** Also marks the profile as just used, which `prune` respects. */
function remember({ name, text }: Profile): void {
  mkdirSync(STORE, { recursive: true, mode: 0o700 });
  const temporary = `${STORE}/.${process.pid}`;
  writeFileSync(temporary, text);
  renameSync(temporary, `${STORE}/${name}`);
}

export async function loadProfile(profile: Profile, parser: string): Promise<void> {
  const { execa } = await import('execa');
  // Replacing, unlike adding, succeeds when another start loads the same profile at the same moment.
  const result = await execa(parser, ['--replace', '--skip-cache', '--quiet'], { input: profile.text, reject: false });
  if (result.failed) {
    throw new Refusal(
      `apparmor_parser refused the profile ${profile.name}: ${result.stderr}. Correct the rule it names`,
    );
  }
  remember(profile);
}

/** A profile is named by its content, so one that is loaded and enforcing needs nothing more. */
export async function ensureLoaded(profiles: readonly Profile[], parser: string): Promise<void> {
  for (const profile of profiles) remember(profile);
  const loaded = loadedProfiles();
  for (const profile of profiles) if (loaded.get(profile.name) !== 'enforce') await loadProfile(profile, parser);
}

export function unloadProfile(name: string): void {
  writeFileSync(`${SECURITYFS}/.remove`, name);
  rmSync(`${STORE}/${name}`, { force: true });
}
