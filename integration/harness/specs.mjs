import { readFileSync } from 'node:fs';
import { PROJECT } from './programs.mjs';

export const REQUEST = 'io.entitled-runc.entitlements';
export const AUDIT = 'io.entitled-runc.audit';

/** One of each kind of filter: none, default-deny, and default-deny with denials of its own. */
export const ENGINE_SPECS = [
  'runc-default',
  'ctr-default',
  'docker-default',
  'docker-privileged',
  'podman-default',
  'cri-container',
];

/** An engine's spec without what only that engine could supply: its hooks, files, cgroup and namespaces. */
export function runnable(name, { request, args = ['true'], uid = 0, annotations } = {}) {
  const { hooks: _, ...spec } = JSON.parse(readFileSync(`${PROJECT}/test/fixtures/${name}.json`, 'utf8'));
  spec.root = { path: 'rootfs' };
  spec.mounts = spec.mounts.filter((mount) => mount.type !== 'bind');
  spec.annotations = { ...(request !== undefined && { [REQUEST]: request }), ...annotations };
  const { oomScoreAdj: _score, apparmorProfile: _profile, ...process } = spec.process;
  spec.process = { ...process, args, terminal: false, user: { uid, gid: uid } };
  delete spec.linux.cgroupsPath;
  spec.linux.namespaces = spec.linux.namespaces.map(({ type }) => ({ type }));
  // runc fails on a capability that the host itself lacks.
  const bounding = BigInt(`0x${/CapBnd:\s*(\w+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]}`);
  for (const [set, names] of Object.entries(process.capabilities)) {
    process.capabilities[set] = names.filter((name) => name !== 'CAP_SYS_RESOURCE' || bounding & (1n << 24n));
  }
  return spec;
}

export const bind = (source, destination, ...options) => ({
  destination,
  type: 'bind',
  source,
  options: ['rbind', ...options],
});

export function withoutNamespace(spec, type) {
  spec.linux.namespaces = spec.linux.namespaces.filter((namespace) => namespace.type !== type);
  if (type === 'network') delete spec.linux.sysctl;
}

/** The answers of the probe program, by question. */
export const answers = (output) =>
  Object.fromEntries([...output.matchAll(/^([^=\n]+)=(.*?)\r?$/gm)].map(([, key, value]) => [key, value]));
