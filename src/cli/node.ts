import { Argument, type Command } from 'commander';
import { engineNamed } from '../admin/engines/all.js';
import { type NodeSetup, setUpNode, takeDownNode } from '../admin/node.js';
import { Misuse } from '../core/oci/refusal.js';
import { KubernetesApi } from '../watcher/kubernetes/api.js';
import { addCommand } from './command.js';
import { type OutputOptions, print, printJson } from './output.js';

interface Options extends OutputOptions {
  nextPolicy?: string;
  restart?: string;
  account?: string;
  launcherFolder?: string;
}

async function node(action: string, engine: string, options: Options): Promise<void> {
  const { account, launcherFolder, json } = options;
  const name = process.env.KUBERNETES_NODE;
  if (account && !name)
    throw new Misuse("--account needs the node's name. Set KUBERNETES_NODE from the pod's spec.nodeName");
  const steps: string[] = [];
  const setup: NodeSetup = {
    engine: engineNamed(engine),
    options: { name: 'entitled-runc', launcherFolder },
    unit: options.restart,
    cluster: account && name ? { api: new KubernetesApi(account), node: name } : undefined,
    say: (text) => (json ? steps.push(text) : print([text])),
  };
  await (action === 'install' ? setUpNode(setup, options.nextPolicy) : takeDownNode(setup));
  if (json) printJson({ steps });
}

export function addNode(program: Command): void {
  addCommand(
    program,
    'node',
    "install or uninstall the wrapper on a Kubernetes node. The installer's pod runs this command",
    'sudo entitle node install containerd --restart containerd',
  )
    .addArgument(new Argument('<action>', 'what to do').choices(['install', 'uninstall']))
    .addArgument(new Argument('<engine>', "the kubelet's engine").choices(['containerd', 'crio', 'k3s', 'rke2']))
    .option(
      '--next-policy <file>',
      "a new policy, beside the node's own. It replaces the node's policy once a test container has run under it",
    )
    .option('--restart <unit>', "restart this systemd unit when the engine's configuration has changed")
    .option('--account <folder>', 'label the node KUBERNETES_NODE with the service account in this folder')
    .option('--launcher-folder <folder>', 'where the launcher goes')
    .action(node);
}
