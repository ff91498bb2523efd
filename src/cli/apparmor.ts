import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { Misuse, quote, Refusal } from '../core/oci/refusal.js';
import { parseBane } from '../runtime/apparmor/bane.js';
import { type Denial, readDenial } from '../runtime/apparmor/denials.js';
import { isGenerated, standaloneProfile } from '../runtime/apparmor/generate.js';
import { appArmorSupport, loadProfile, unloadProfile } from '../runtime/apparmor/kernel.js';
import { profilesInUse, storedText } from '../runtime/apparmor/usage.js';
import { readAll, readRegular } from '../system/files.js';
import { machine } from '../system/machine.js';
import { readKernelLog } from '../watcher/kernel-log.js';
import { addCommand } from './command.js';
import { type OutputOptions, printJson, show } from './output.js';

function bytesOf(file: string): Uint8Array {
  if (file === '-') return readAll(0, 'stdin');
  if (existsSync(file)) return readRegular(file).bytes;
  throw new Misuse(`there is no ${file}. Check the path`);
}

const profileOf = (file: string, complain = false) => standaloneProfile(parseBane(bytesOf(file), file), complain);

function parser(): string {
  const support = appArmorSupport();
  if (support.state === 'ready') return support.parser;
  const cause = support.state === 'off' ? 'AppArmor is off on this host' : `AppArmor is on, but ${support.why}`;
  throw new Refusal(`${cause}. Run "entitle doctor" for the remedy`);
}

function render(file: string, options: OutputOptions & { complain?: boolean }): void {
  const profile = profileOf(file, options.complain);
  if (options.json) printJson(profile);
  else process.stdout.write(profile.text);
}

async function load(file: string, options: OutputOptions & { complain?: boolean }): Promise<void> {
  const program = parser();
  const profile = profileOf(file, options.complain);
  await loadProfile(profile, program);
  const mode = options.complain ? 'complain' : 'enforce';
  show(options, { name: profile.name, mode }, [`Loaded ${profile.name} (${mode}).`]);
}

function unload(given: string, options: OutputOptions): void {
  parser();
  const name = given.endsWith('.toml') ? profileOf(given).name : given;
  const profile = profilesInUse().find((loaded) => loaded.name === name || loaded.name === `docker-${name}`);
  if (!profile) throw new Refusal(`no profile of ours is called ${quote(name)}. "entitle apparmor status" lists them`);
  // The kernel would let its processes run on unconfined.
  if (profile.processes) {
    throw new Refusal(`${profile.name} still confines ${profile.processes} processes. Stop them first`);
  }
  unloadProfile(profile.name);
  show(options, { unloaded: [profile.name] }, [`Unloaded ${profile.name}.`]);
}

function status(options: OutputOptions): void {
  const support = appArmorSupport();
  const profiles = support.state === 'ready' ? profilesInUse() : [];
  const rows = profiles.map(({ name, mode, processes }) => `  ${name} (${mode}): ${processes} processes`);
  const state = support.state === 'off' ? 'off' : `on${support.state === 'unmanaged' ? `, but ${support.why}` : ''}`;
  show(options, { ...support, profiles }, [`AppArmor is ${state}.`, ...rows]);
}

function prune(options: OutputOptions & { grace: string }): void {
  if (!/^\d+$/.test(options.grace)) throw new Misuse('--grace takes a number of seconds');
  parser();
  const idle = profilesInUse().filter(
    (use) => isGenerated(use.name) && !use.processes && use.idleSeconds >= Number(options.grace),
  );
  const names = idle.map(({ name }) => name);
  names.forEach(unloadProfile);
  show(options, { unloaded: names }, names.length ? names.map((name) => `Unloaded ${name}.`) : ['Nothing to prune.']);
}

async function kernelLog(): Promise<string> {
  const log = await readKernelLog();
  if (log !== undefined) return log;
  throw new Refusal("cannot read the kernel's log. Run as root, or name a file that holds it");
}

function withAction({ verb, object, ...denial }: Denial) {
  const stem = { run: 'runn', signal: 'signall' }[verb as string] ?? verb.replace(/e$/, '');
  return { ...denial, action: `${stem}ing ${object}` };
}

function sentence({ entitlement, profile, stopped, program, action }: ReturnType<typeof withAction>): string {
  return `${entitlement ?? `the profile ${profile}`} ${stopped ? 'stopped' : 'noted'} ${program} ${action}`;
}

async function denials(file: string | undefined, options: OutputOptions): Promise<void> {
  const log = file ? machine.decode(bytesOf(file)) : await kernelLog();
  const found = log
    .split('\n')
    .flatMap((line) => readDenial(line, storedText) ?? [])
    .map(withAction);
  const counts = new Map<string, number>();
  for (const text of found.map(sentence)) counts.set(text, (counts.get(text) ?? 0) + 1);
  if (found.some(({ stopped }) => stopped)) process.exitCode = 1;
  const lines = [...counts].map(([text, count]) => (count > 1 ? `${text} (${count} times)` : text));
  show(options, { denials: found }, lines.length ? lines : ['No denials by our profiles.']);
}

export function addAppArmor(program: Command): void {
  const group = program
    .command('apparmor')
    .description('work with AppArmor profiles')
    .addHelpText('after', '\nExample:\n  entitle apparmor render web-server.toml');
  const add = (name: string, summary: string, rest = '') =>
    addCommand(group, name, summary, `entitle apparmor ${name} ${rest}`.trim());
  const ofFile = (command: Command) =>
    command
      .argument('<file>', "a file in bane's format, or - for stdin")
      .option('--complain', 'log what it would stop, and stop nothing');

  ofFile(add('render', 'print the profile for a file', 'web-server.toml')).action(render);
  ofFile(add('load', "load a file's profile, as docker-NAME", 'web-server.toml --complain')).action(load);
  add('unload', 'unload one of our profiles', 'web-server.toml')
    .argument('<profile>', 'its name, or its file')
    .action(unload);
  add('status', 'show whether AppArmor is on, and our loaded profiles').action(status);
  add('prune', 'unload the generated profiles that nothing uses')
    .option('--grace <seconds>', 'spare one that a container asked for this recently', '60')
    .action(prune);
  add('denials', 'say which entitlement stopped what')
    .argument('[file]', "a log, or - for stdin (default: the kernel's and auditd's)")
    .action(denials);
}
