// The options that say where histories come from: this host, exported files, or a cluster's nodes.
import type { Command } from 'commander';
import { exportsOfCluster } from '../admin/kubernetes/histories.js';
import { Misuse } from '../core/oci/refusal.js';
import { recordsOf } from '../evidence/export.js';
import type { Records } from '../evidence/records.js';
import { exportAt } from '../watcher/exports.js';
import { identityInManifest } from '../watcher/identity.js';
import type { Workload } from '../workload/naming.js';
import { type Line, print, warningLine } from './output.js';

export interface RecordsOptions {
  /** False for --no-history. */
  history?: string[] | boolean;
  cluster?: boolean;
}

export const addRecordsOptions = (command: Command) =>
  command
    .option(
      '--history <file>',
      'use the histories in this file from "entitle history --export", in place of this host\'s. Repeat it to merge several',
      (file: string, earlier: unknown) => [...(Array.isArray(earlier) ? earlier : []), file],
    )
    .option('--cluster', "gather the workload's histories from every node, with your kubectl");

export const isGathering = ({ history, cluster }: RecordsOptions) => Array.isArray(history) || Boolean(cluster);

/** The names that a manifest's containers have on the nodes. */
export function namesInCluster(workload: Workload): string[] {
  if (workload.kind === 'manifest') return workload.places.map((place) => identityInManifest(place).name);
  throw new Misuse('--cluster needs a Kubernetes manifest');
}

/** `names` gives the workloads to ask a cluster for. */
export async function gatherRecords({ history, cluster }: RecordsOptions, names: () => string[]): Promise<Records> {
  const files = Array.isArray(history) ? history.map(exportAt) : [];
  const records = recordsOf([...files, ...(cluster ? await exportsOfCluster(names()) : [])]);
  // An answer names them too, but there may be no answer.
  const silent = cluster ? (records.gathered?.unanswered ?? []) : [];
  print(
    silent.map((node) => warningLine(`nothing came from the node ${node}`)),
    process.stderr,
  );
  return records;
}

export const faultLines = ({ faults = {} }: Records): Line[] =>
  Object.entries(faults).map(([path, fault]) => warningLine(`${path} is damaged, and was left out: ${fault}`));
