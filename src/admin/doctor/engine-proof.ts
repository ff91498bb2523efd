// A real container through an engine, on a root filesystem that holds this machine's shell and nothing else.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { REQUEST_VARIABLE } from '../../core/entitlements/request.js';
import type { Ended } from '../../system/children.js';
import { Throwaway } from '../../trial/throwaway.js';
import type { Registration } from '../../workload/clients/runtimes.js';
import type { Engine, Sample } from '../engines/engine.js';
import { type Finding, ok, problem } from './finding.js';
import { bareSpec } from './proof.js';

/** No policy can conflict with this, and no container has such a limit by chance. */
const LIMIT = 61;
const REQUEST = `resources.open-files=${LIMIT}`;

async function fillRoot(rootfs: string): Promise<void> {
  const { stdout = '' } = await execa('ldd', ['/bin/sh'], { reject: false, stdin: 'ignore' });
  for (const path of ['/bin/sh', ...(stdout.match(/\/\S+(?= \(0x)/g) ?? [])]) {
    mkdirSync(dirname(rootfs + path), { recursive: true, mode: 0o755 });
    copyFileSync(path, rootfs + path);
  }
  mkdirSync(`${rootfs}/etc`, { recursive: true, mode: 0o755 });
  writeFileSync(`${rootfs}/etc/passwd`, 'nobody:x:65534:65534::/:/bin/sh\n', { mode: 0o644 });
  writeFileSync(`${rootfs}/etc/group`, 'nogroup:x:65534:\n', { mode: 0o644 });
}

/** For an engine that starts nothing without an image: its launcher, called as the engine would call it. */
function byLauncher(container: Throwaway, { variable, command }: Sample): Promise<Ended> {
  const process = { args: command, env: [variable], cwd: '/', user: { uid: 65534, gid: 65534 } };
  writeFileSync(`${container.folder}/config.json`, JSON.stringify(bareSpec(process)));
  return container.run();
}

export async function engineProof(engine: Engine, runtime: Registration): Promise<Finding> {
  const container = new Throwaway(runtime.path);
  const sample = {
    name: container.id.toLowerCase(),
    rootfs: `${container.folder}/rootfs`,
    variable: `${REQUEST_VARIABLE}=${REQUEST}`,
    command: ['/bin/sh', '-c', 'echo "limit $(ulimit -Hn)"'],
  };
  try {
    await fillRoot(sample.rootfs);
    const { exitCode, output } = await (engine.run?.(runtime, sample) ?? byLauncher(container, sample));
    const what = `a real container under the runtime ${runtime.name}${engine.run ? '' : ', started by its launcher alone,'}`;
    if (output.split(/\r?\n/).includes(`limit ${LIMIT}`)) return ok(engine.name, `${what} was held to ${REQUEST}`);
    if (exitCode === 0)
      return problem(engine.name, `${what} was not held to ${REQUEST}`, `Run: entitle install ${engine.name}`);
    return problem(engine.name, `${what} did not run: ${output.trim().slice(-400)}`, 'Correct what the engine reports');
  } finally {
    await container.remove();
  }
}
