// A Quadlet .container file as a run command. Podman's own generator reads it, with its drop-ins and the units that it names.
import { homedir } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import { execa } from 'execa';
import { splitName } from '../../core/entitlements/name.js';
import { isWithin } from '../../core/oci/paths.js';
import { Refusal, within } from '../../core/oci/refusal.js';
import { errorLine } from '../../system/children.js';
import { textIfPresent } from '../../system/files.js';
import { exists } from '../../system/lookup.js';
import { type Flag, type RunCommand, readRunCommand } from '../clients/run-command.js';
import { splitWords, variablesInFile, withSpecifiers, withVariables } from './systemd-words.js';

const GENERATORS = [
  '/usr/libexec/podman/quadlet',
  '/usr/lib/podman/quadlet',
  '/usr/local/libexec/podman/quadlet',
  '/usr/lib/systemd/system-generators/podman-system-generator',
];

/** How systemd keeps track of the container, which is no part of the workload. */
const isBookkeeping = ({ name, value }: Flag) =>
  /^(?:cidfile|sdnotify)$/.test(name) || (name === 'cgroups' && value === 'split');

/** Whether the generator would find the file by itself, and so also the drop-ins in its other folders. */
function isInstalled(path: string): boolean {
  const { XDG_CONFIG_HOME = `${homedir()}/.config`, XDG_RUNTIME_DIR = '/run' } = process.env;
  const bases = process.geteuid?.() ? [XDG_CONFIG_HOME, XDG_RUNTIME_DIR] : ['/run', '/etc', '/usr/share'];
  const isForUsers = isWithin(path, '/etc/containers/systemd/users');
  return isForUsers ? Boolean(process.geteuid?.()) : bases.some((base) => isWithin(path, `${base}/containers/systemd`));
}

async function generated(file: string): Promise<{ name: string; text: string }> {
  const [generator, path] = [GENERATORS.find(exists), resolve(file)];
  if (!generator)
    throw new Refusal(
      `${file} is a Quadlet unit, and Podman's generator, which reads those, is not here. Install Podman 4.4 or later`,
    );
  const env = isInstalled(path) ? {} : { QUADLET_UNIT_DIRS: dirname(path) };
  const flags = ['-dryrun', '-no-kmsg-log', ...(process.geteuid?.() ? ['-user'] : [])];
  // It fails if any unit in the folder has a mistake, and still prints the others.
  const { stdout, stderr } = await execa(generator, flags, { env, reject: false, stdin: 'ignore' });
  for (const part of stdout.split(/^(?=---.*\.service---$)/m))
    if (part.split('\n').includes(`SourcePath=${path}`))
      return { name: /^---(.*)\.service---/.exec(part)?.[1] ?? '', text: part };
  const own = stderr.split('\n').filter((line) => line.includes(basename(path)) && !line.includes(': Loading source'));
  const said = errorLine(own.join('\n')).replace(/^quadlet-generator\[\d+\]: /, '');
  throw new Refusal(
    `Podman's generator makes no service of ${file}: ${said || 'another file of that name comes first'}. Correct it there`,
  );
}

/** The values of a key since an empty one last cleared them. */
function valuesIn(text: string, section: string, key: string): string[] {
  const own = text.split(/^(?=\[)/m).filter((part) => part.startsWith(`[${section}]`));
  const values = own
    .flatMap((part) => part.replace(/\\\n/g, ' ').split('\n'))
    .flatMap((line) => (line.startsWith(`${key}=`) ? line.slice(key.length + 1).trim() : []));
  return values.slice(values.lastIndexOf('') + 1);
}

function variablesOf(text: string, name: string): Map<string, string> {
  const pairs = valuesIn(text, 'Service', 'Environment')
    .flatMap(splitWords)
    .map((word) => splitName(withSpecifiers(word, name)));
  const files = valuesIn(text, 'Service', 'EnvironmentFile').map((path) => withSpecifiers(path, name));
  const fromFiles = files.flatMap((path) => {
    const content = textIfPresent(path.replace(/^-/, ''));
    if (content === undefined && !path.startsWith('-'))
      throw new Refusal(`its EnvironmentFile ${path} is not there. Create it`);
    return variablesInFile(content ?? '');
  });
  return new Map([...pairs.map(([key, value = '']) => [key, value] as const), ...fromFiles]);
}

export async function readUnit(file: string): Promise<RunCommand> {
  const { name, text } = await generated(file);
  if (name.endsWith('@'))
    throw new Refusal(`${file} is a template. Name a link to it that has an instance, as ${name}one.container`);
  const [start = [], extra = []] = within(file, () => {
    const variables = variablesOf(text, name);
    const wordsOf = (lines: string[]) =>
      lines.flatMap(splitWords).flatMap((word) => withVariables(withSpecifiers(word, name), variables));
    return [valuesIn(text, 'Service', 'ExecStart').slice(-1), valuesIn(text, 'X-Container', 'PodmanArgs')].map(wordsOf);
  });
  const command = await readRunCommand(start);
  const { flags: podmanArgs } = await readRunCommand([...command.client.words, 'run', ...extra, command.image]);
  return { ...command, flags: command.flags.filter((one) => !isBookkeeping(one)), unit: { file, podmanArgs } };
}
