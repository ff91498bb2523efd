import type { Root } from '../../../system/config-root.js';

/** Kubernetes distributions that write containerd's configuration anew on each start, from a template. */
export const DISTRIBUTIONS = ['k3s', 'rke2'] as const;

export type Distribution = (typeof DISTRIBUTIONS)[number];

export const generatedFile = (root: Root, name: Distribution) =>
  root.at(`/var/lib/rancher/${name}/agent/etc/containerd/config.toml`);
