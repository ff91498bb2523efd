import { ANNOTATION_PREFIX, REQUEST_ANNOTATION } from '../../entitlements/request.js';
import { isRefusal, Refusal } from '../../oci/refusal.js';
import { parseToml } from '../../policy/toml-file.js';
import { type ConfigFile, dig, type Engine, entriesAt, textAt } from '../engine.js';
import { hasBlock, header, setBlock, setString } from './toml-text.js';

const DEFAULT_KEY = 'default_runtime_name';
const SHIM = '  runtime_type = "io.containerd.runc.v2"';
const PASSED_ON = `pod_annotations = ["${ANNOTATION_PREFIX}*"]`;

/** The table that holds the runtimes, which each version of the format names differently, and its content. */
function criOf({ path, text }: ConfigFile): { table: string[]; settings: unknown } {
  const document = parseToml(text, path);
  const version = Number(document.version ?? 1);
  const plugin =
    (version >= 3 && 'io.containerd.cri.v1.runtime') || (version === 2 ? 'io.containerd.grpc.v1.cri' : 'cri');
  const table = ['plugins', plugin, 'containerd'];
  return { table, settings: dig(document, ...table) };
}

function passesRequests(entry: unknown): boolean {
  const globs = entriesAt(entry, 'pod_annotations').map(([, glob]) => String(glob));
  const patterns = globs.map((glob) => new RegExp(`^${glob.replace(/[^\w*]/g, '\\$&').replaceAll('*', '[^/]*')}$`));
  return [REQUEST_ANNOTATION, `${REQUEST_ANNOTATION}.app`].every((key) =>
    patterns.some((pattern) => pattern.test(key)),
  );
}

/** Tables cannot be added to one that is written inline. */
function verified(file: ConfigFile, text: string, block: readonly string[]): string {
  try {
    parseToml(text, file.path);
    return text;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    throw new Refusal(`cannot merge into ${file.path} as it is written. Add this by hand: ${block.join(' ')}`);
  }
}

export const containerd: Engine = {
  name: 'containerd',
  program: 'containerd',
  file: '/etc/containerd/config.toml',
  isDropIn: false,
  reload: 'systemctl restart containerd',
  usage: (name) => `a RuntimeClass with "handler: ${name}", as in examples/kubernetes`,

  read(file) {
    const { settings } = criOf(file);
    const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
      name,
      path: textAt(entry, 'options', 'BinaryName') ?? '',
      ...(!passesRequests(entry) && { flaw: `containerd drops pods' requests silently. Give it ${PASSED_ON}` }),
    }));
    return { runtimes, default: textAt(settings, DEFAULT_KEY) };
  },

  add(given, { name, path, makeDefault }) {
    const isEmpty = !Object.keys(parseToml(given.text, given.path)).length;
    const file = isEmpty ? { ...given, text: `version = 2\n${given.text}` } : given;
    const { table, settings } = criOf(file);
    const runtime = (...rest: string[]) => header([...table, 'runtimes', ...rest]);
    // A runtime that disagrees with the kubelet about the cgroup driver starts no pod.
    const systemd =
      dig(settings, 'runtimes', textAt(settings, DEFAULT_KEY) ?? 'runc', 'options', 'SystemdCgroup') === true;
    const block = [
      runtime(name),
      SHIM,
      `  ${PASSED_ON}`,
      runtime(name, 'options'),
      `  BinaryName = ${JSON.stringify(path)}`,
      `  SystemdCgroup = ${systemd}`,
    ];

    let { text } = file;
    // Naming any runtime replaces containerd's built-in list, and with it the default one.
    if (!entriesAt(settings, 'runtimes').length) text = setBlock(text, 'runc', [runtime('runc'), SHIM]);
    if (!dig(settings, 'runtimes', name)) text = setBlock(text, name, block);
    return verified(file, makeDefault ? setString(text, table, DEFAULT_KEY, name) : text, block);
  },

  remove(file, name, earlierDefault) {
    const { table, settings } = criOf(file);
    if (!hasBlock(file.text, name)) {
      throw new Refusal(
        `the comments that mark the runtime ${name} are gone from ${file.path}. Remove its tables by hand`,
      );
    }
    let text = setBlock(file.text, name);
    if (entriesAt(settings, 'runtimes').length === 2) text = setBlock(text, 'runc');
    return textAt(settings, DEFAULT_KEY) === name ? setString(text, table, DEFAULT_KEY, earlierDefault) : text;
  },
};
