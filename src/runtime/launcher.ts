// A copy of the launcher with absolute paths filled in, since engines call it with an empty environment.
import { readFileSync } from 'node:fs';
import { Refusal } from '../core/oci/refusal.js';
import { readIfPresent } from '../system/files.js';
import { launcherKind } from '../system/find-program.js';
import { installationFolder } from '../system/installation.js';
import { ownLauncher } from '../system/programs.js';

export interface Settings {
  home?: string;
  node?: string;
  runtime?: string;
  policy?: string;
  /** The engine's default runtime before this one, for `uninstall` to put back. */
  earlier_default?: string;
}

const NAMES = ['home', 'node', 'runtime', 'policy', 'earlier_default'] as const;

export const LAUNCHER_FOLDER = '/usr/local/libexec/entitled-runc';

const NATIVE_BLOCK = { start: 'entitled-runc settings:\n', size: 16_384 };

/** The native launcher that this installation has for this processor, if it has one. */
export const nativeLauncher = () =>
  [ownLauncher(), `${installationFolder()}/dist/entitled-runc-${process.arch}`].find(
    (path) => launcherKind(path) === 'native',
  );

function linesOf(settings: Settings): [string, string][] {
  return NAMES.map((name) => {
    const value = settings[name] ?? '';
    if (value.includes('\n')) throw new Refusal(`the ${name} has a line break in its name. Rename it`);
    return [name, value];
  });
}

/** A copy of the launcher at `model`, of either kind, with `settings` in it. */
export function launcherWith(settings: Settings, model: string): Buffer {
  const bytes = readFileSync(model);
  if (launcherKind(model) === 'sh') {
    const lines = linesOf(settings).map(([name, value]) => `er_${name}='${value.replaceAll("'", `'\\''`)}'\n`);
    return Buffer.from(bytes.toString().replace(/(?:^er_\w+=''\n)+/m, () => lines.join('')));
  }
  const block =
    NATIVE_BLOCK.start +
    linesOf(settings)
      .map(([name, value]) => (value ? `${name}=${value}\n` : ''))
      .join('');
  if (Buffer.byteLength(block) >= NATIVE_BLOCK.size)
    throw new Refusal("the launcher's paths are too long. Use shorter ones");
  bytes.write(block, bytes.indexOf(NATIVE_BLOCK.start));
  return bytes;
}

/** What there is to read of a launcher: all of a script, and the settings of a native one. */
export function readablePartOf(bytes: Uint8Array): string {
  const whole = Buffer.from(bytes);
  const start = whole.indexOf(NATIVE_BLOCK.start);
  return start < 0 ? whole.toString() : whole.toString('utf8', start, whole.indexOf(0, start));
}

export function settingsOf(path: string): Settings {
  const text = readablePartOf(readIfPresent(path)?.bytes ?? new Uint8Array());
  const valueIn = (name: string) =>
    text.startsWith(NATIVE_BLOCK.start)
      ? new RegExp(`^${name}=([^\\n]*)`, 'm').exec(text)?.[1]
      : new RegExp(`^er_${name}='([^\\n]*)'$`, 'm').exec(text)?.[1]?.replaceAll(`'\\''`, "'");
  return Object.fromEntries(NAMES.map((name) => [name, valueIn(name) || undefined]));
}

/** What this release has in place of the copy at `path`, if it has a launcher of that kind. */
export function currentLauncher(path: string): Buffer | undefined {
  const model = [ownLauncher(), nativeLauncher()].find((one) => one && launcherKind(one) === launcherKind(path));
  return model ? launcherWith(settingsOf(path), model) : undefined;
}

/** A native copy holds the whole planner, and so stays at its own release. */
export const isOutdated = (path: string) => !currentLauncher(path)?.equals(readFileSync(path));
