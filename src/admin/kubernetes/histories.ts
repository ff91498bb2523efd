// Gathering histories from the watcher's pods, through the user's own kubectl and with the user's own rights.
import { execa } from 'execa';
import { MAX_BYTES } from '../../core/oci/json-read.js';
import { Refusal, settled } from '../../core/oci/refusal.js';
import { type Export, exportOf } from '../../evidence/export.js';
import { readExport } from '../../evidence/read.js';
import { errorExcerpt } from '../../system/children.js';
import { findProgram } from '../../system/programs.js';

/** As in examples/kubernetes/watcher.yaml. A pod in another namespace could be anybody's. */
const [NAMESPACE, SELECTOR, CONTAINER] = ['kube-system', 'app=entitled-runc-watcher', 'watch'];

/** The pod has the node's root at /host, and the installer's folder in its environment. */
const ON_NODE = 'exec chroot /host "$(printenv FOLDER || echo /opt/entitled-runc)/bin/entitle" "$@"';

const AT_ONCE = 16;
const PATIENCE_MS = 60_000;

async function kubectl(words: readonly string[]): Promise<string> {
  const program = findProgram('kubectl');
  if (!program) throw new Refusal('--cluster needs kubectl. Install it, or put it on PATH');
  const options = { stdin: 'ignore', reject: false, timeout: PATIENCE_MS, maxBuffer: MAX_BYTES } as const;
  const { stdout, stderr, failed, timedOut, isMaxBuffer } = await execa(program, words, options);
  if (!failed) return stdout;
  // kubectl adds a line of its own to what a command in a pod said.
  const said = errorExcerpt(stderr.replace(/^command terminated with exit code.*/m, ''));
  const limit = timedOut ? `: it took over ${PATIENCE_MS / 1000} seconds` : isMaxBuffer && ': its answer is too large';
  throw new Refusal(`kubectl ${words[0]} failed${limit || said}`);
}

/** Each object as the fields at `paths`. The whole list of a large cluster would be hundreds of megabytes. */
async function listed(words: readonly string[], paths: readonly string[]): Promise<string[][]> {
  const template = `{range .items[*]}${paths.map((path) => `{${path}}`).join('{" "}')}{"\\n"}{end}`;
  const lines = (await kubectl(['get', ...words, `--output=jsonpath=${template}`])).split('\n');
  return lines.filter(Boolean).map((line) => line.split(' '));
}

async function exportFrom(node: string, pod: string | undefined, names: readonly string[]): Promise<Export> {
  const silent = (reason: string) => exportOf([], [`${node}, ${reason}`]);
  if (!pod) return silent('which runs no watcher');
  const command = ['sh', '-c', ON_NODE, 'sh', 'history', ...names.map((name) => `--export-workload=${name}`)];
  const { value: file, refusal } = await settled(
    kubectl(['exec', `--namespace=${NAMESPACE}`, `--container=${CONTAINER}`, pod, '--', ...command]).then(readExport),
  );
  if (!file) return silent(`which did not answer: ${refusal}`);
  // A node speaks only for itself.
  return exportOf(file.hosts.slice(0, 1).map((host) => ({ ...host, name: node })));
}

/** One export for each node, with the histories of the workloads that have these names. */
export async function exportsOfCluster(names: readonly string[]): Promise<Export[]> {
  const [nodes, pods] = await Promise.all([
    listed(['nodes'], ['.metadata.name']),
    listed(
      ['pods', `--namespace=${NAMESPACE}`, `--selector=${SELECTOR}`, '--field-selector=status.phase=Running'],
      ['.spec.nodeName', '.metadata.name'],
    ),
  ]);
  if (!pods.length)
    throw new Refusal(`no pod in ${NAMESPACE} runs the watcher. Apply examples/kubernetes/watcher.yaml`);
  const podOn = new Map(pods.map(([node, pod]) => [node, pod]));
  const waiting = nodes.map(([node = '']) => node);
  const files: Export[] = [];
  const work = async () => {
    for (let node = waiting.pop(); node !== undefined; node = waiting.pop())
      files.push(await exportFrom(node, podOn.get(node), names));
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return files;
}
