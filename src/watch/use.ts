// Something that a workload did or tried, and that an entitlement could take away. All evidence has this shape.

/** By kind, what a use's subject is. */
export const USE_KINDS = {
  capability: 'a capability, as CAP_CHOWN',
  privilege: 'a program that gains privileges, by setuid or a file capability',
  write: 'a folder or a file of the image',
  volume: "a volume's mount point",
  'system-file': 'a file of the kernel, or /etc/hosts or /etc/resolv.conf',
  device: 'an added device',
  program: 'a program that ran',
  call: 'a system call',
  socket: 'a socket family',
  port: 'a port below 1024',
  destination: 'a name or an address, with its port, or https://NAME where TLS was seen',
  host: "a destination that the sidecar's relay refused a connection for want of",
  lookup: 'a name that was looked up',
  ceiling: 'a resource',
  api: "a request of the engine's API",
  apparmor: "what AppArmor's log says",
} as const;

export interface Use {
  kind: keyof typeof USE_KINDS;
  subject: string;
  /** One such attempt in words, as "create /var/cache/nginx". */
  tried: string;
  /**
   * What else a verdict depends on. For a destination or a lookup, its other names and its address. For a privilege or a
   * call, the capabilities that it needs. For others, words such as `write` or `new-user`.
   */
  details?: string[];
  /** The entitlements that stopped it, where only the moment itself could tell. */
  by?: string[];
}

/** A use, as it was seen. */
export interface Sighting extends Use {
  program: string;
  count: number;
  /**
   * `failed`: it would have worked without the container's entitlements. `unknown`: the kernel does not say, as for a
   * connection that is still opening, so the entitlements themselves have to.
   */
  outcome: 'worked' | 'failed' | 'unknown';
}
