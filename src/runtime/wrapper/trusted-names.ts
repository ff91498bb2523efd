// Whom the sidecar may believe, besides the host's own resolver, about the names of a list that the policy requires.
import { readRange } from '../../core/edits/egress/address.js';
import type { Pod } from '../../core/policy/pod.js';
import { type Policy, rulesFor } from '../../core/policy/policy.js';
import { kernelText } from '../../system/proc.js';
import type { TrustedNames } from '../sidecar/config.js';

/** Where kubeadm writes it. A pod's resolv.conf does not tell the cluster's server from one of its own dnsConfig. */
const KUBELET_CONFIG = '/var/lib/kubelet/config.yaml';

/** From a kubelet's configuration. It is JSON or YAML, in which these two keys read alike. */
export function clusterDnsIn(text: string): { servers: string[]; domain: string } {
  const settings = text.replace(/#.*/g, '');
  const [, list = ''] = /\bclusterDNS"?\s*:\s*(\[[^\]]*\]|(?:-\s+\S+\s*)*)/.exec(settings) ?? [];
  return {
    servers: list.split(/[\s"',[\]]+/).filter((word) => readRange(word)),
    domain: /\bclusterDomain"?\s*:[ \t]*["']?([\w-]+(?:\.[\w-]+)*)/.exec(settings)?.[1] ?? 'cluster.local',
  };
}

/** Nothing where the policy requires no list. */
export function requiredDestinations(policy: Policy, pod: Pod | undefined): string[] | undefined {
  const required = rulesFor(policy, pod?.namespace).require.flatMap((one) => policy.catalogue.expand(one));
  const values = required.filter(({ name }) => name === 'network.allow').map(({ value }) => String(value));
  return values.length ? values.filter((value) => value !== 'none') : undefined;
}

export function trustedNames({ resolvers = [] }: Policy, pod: Pod | undefined): TrustedNames {
  if (!pod) return { servers: [...resolvers] };
  const { servers, domain } = clusterDnsIn(kernelText(KUBELET_CONFIG));
  return {
    servers: [...resolvers, ...servers],
    clusterDomains: [`svc.${domain}`, domain],
    namespaceDomain: `${pod.namespace}.svc.${domain}`,
  };
}
