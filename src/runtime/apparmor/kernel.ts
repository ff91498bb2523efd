// The kernel's side of AppArmor: whether it is on, what is loaded, and loading.
import { Refusal } from '../../core/oci/refusal.js';
import { discard, makeFolder, replaceFile, withOpen, writeAll } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';
import { kernelText } from '../../system/proc.js';
import { ownName } from './generate.js';
import type { Profile } from './render.js';

const SECURITYFS = '/sys/kernel/security/apparmor';
const PARSERS = ['/usr/sbin/apparmor_parser', '/sbin/apparmor_parser', '/usr/bin/apparmor_parser'];

/** The text of each profile that we loaded. Like the kernel's copy, it is gone after a reboot. */
export const STORE = '/run/entitled-runc/apparmor';

export type Support = { state: 'off' } | { state: 'ready'; parser: string } | { state: 'unmanaged'; why: string };

export function appArmorSupport(): Support {
  if (!kernelText('/sys/module/apparmor/parameters/enabled').startsWith('Y')) return { state: 'off' };
  try {
    // Only one who may manage profiles can open these.
    for (const [name, mode] of [
      ['.replace', 'append'],
      ['profiles', 'read'],
    ] as const) {
      machine.close(machine.open(`${SECURITYFS}/${name}`, mode));
    }
  } catch {
    return { state: 'unmanaged', why: "only the host's root can load profiles" };
  }
  const parser = PARSERS.find((path) => exists(path));
  if (parser && exists('/etc/apparmor.d/abi/3.0')) return { state: 'ready', parser };
  return { state: 'unmanaged', why: 'the apparmor package, version 3 or later, is not installed' };
}

/** Each loaded profile's mode, by its name as a label has it. */
export function loadedProfiles(): Map<string, string> {
  const lines = kernelText(`${SECURITYFS}/profiles`).matchAll(/^(.+) \((\w+)\)$/gm);
  return new Map([...lines].map(([, name = '', mode = '']) => [name.replace('://', ':'), mode]));
}

/** The label in a process's `attr/current` or `attr/exec`, without its mode. */
export function labelIn(file: string): string | undefined {
  return (
    kernelText(file)
      .replace(/(?: \(\w+\))?\s*$/, '')
      .replaceAll('://', ':') || undefined
  );
}

/** Also marks the profile as just used, which `prune` respects. */
function remember({ name, text }: Profile): void {
  makeFolder(STORE, 0o700);
  replaceFile(`${STORE}/${ownName(name)}`, text, { mode: 0o644 }, false);
}

export async function loadProfile(profile: Profile, parser: string): Promise<void> {
  // Replacing, unlike adding, succeeds when another start loads the same profile at the same moment.
  const result = await machine.run([parser, '--replace', '--skip-cache', '--quiet'], { input: profile.text });
  if (result.exitCode !== 0) {
    throw new Refusal(
      `apparmor_parser refused the profile ${profile.name}: ${result.stderr.trim()}. Correct the rule it names`,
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
  withOpen(`${SECURITYFS}/.remove`, 'append', (fd) => writeAll(fd, name));
  discard(`${STORE}/${ownName(name)}`);
}
