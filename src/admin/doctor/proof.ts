// A real container, with and without restrictions, on the host's own shell.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { REQUEST_ANNOTATION } from '../../core/entitlements/request.js';
import type { Process, Spec } from '../../core/oci/spec.js';
import type { Ended } from '../../system/children.js';
import { isRootless } from '../../system/proc.js';
import { Throwaway } from '../../trial/throwaway.js';
import { type Finding, ok, problem } from './finding.js';

const REQUEST = 'security.confined,security.fs-read-only';

const PROBE = `while read -r key value; do echo "$key$value"; done </proc/self/status
if (: >/probe) 2>/dev/null; then echo Root:writable; else echo Root:read-only; fi`;

/** The least that a runtime needs, around the folder rootfs. */
export function bareSpec(process: Process): Spec {
  const mapping = (hostID?: number) => [{ containerID: 0, hostID, size: 1 }];
  return {
    ociVersion: '1.0.2',
    root: { path: 'rootfs' },
    process,
    mounts: [
      { destination: '/proc', type: 'proc', source: 'proc' },
      { destination: '/dev', type: 'tmpfs', source: 'tmpfs', options: ['mode=755'] },
    ],
    linux: {
      namespaces: ['mount', 'pid', 'network', 'ipc', ...(isRootless() ? ['user'] : [])].map((type) => ({ type })),
      ...(isRootless() && {
        uidMappings: mapping(globalThis.process.geteuid?.()),
        gidMappings: mapping(globalThis.process.getegid?.()),
      }),
    },
  };
}

function specFor(request: string): Spec {
  const spec = bareSpec({ args: ['/bin/sh', '-c', PROBE], cwd: '/', user: { uid: 0, gid: 0 } });
  const programs = ['/bin', '/lib', '/lib64', '/usr', '/nix/store'].filter((folder) => existsSync(folder));
  const binds = programs.map((folder) => ({
    destination: folder,
    type: 'bind',
    source: folder,
    options: ['rbind', 'ro'],
  }));
  return { ...spec, mounts: [...(spec.mounts ?? []), ...binds], annotations: { [REQUEST_ANNOTATION]: request } };
}

async function observe(request: string): Promise<Ended> {
  const container = new Throwaway();
  try {
    const { folder } = container;
    mkdirSync(`${folder}/rootfs`);
    writeFileSync(`${folder}/config.json`, JSON.stringify(specFor(request)));
    // The host's policy has a finding of its own, and might refuse this container or confine its control.
    writeFileSync(`${folder}/policy.toml`, '', { mode: 0o600 });
    return await container.run([], { ENTITLED_RUNC_POLICY: `${folder}/policy.toml` });
  } finally {
    await container.remove();
  }
}

export async function proof(): Promise<Finding[]> {
  const [control, confined] = [await observe(''), await observe(REQUEST)];
  const failed = [control, confined].find(({ exitCode }) => exitCode !== 0);
  if (failed) {
    const remedy = isRootless()
      ? 'Run as root, or allow unprivileged user namespaces'
      : 'Correct what the runtime reports';
    return [problem('container', `a test container did not run: ${failed.output.trim().split('\n').at(-1)}`, remedy)];
  }
  const shows = ({ output }: Ended, ...facts: string[]) => facts.every((fact) => output.split('\n').includes(fact));
  if (shows(control, 'Root:writable') && shows(confined, 'Root:read-only', 'NoNewPrivs:1', 'Seccomp:2')) {
    return [ok('container', `a real container wrote to its root; under ${REQUEST} it could not, and ran filtered`)];
  }
  return [
    problem(
      'container',
      `a real container was not held to ${REQUEST}`,
      'Check that the runtime above is the real runc',
    ),
  ];
}
