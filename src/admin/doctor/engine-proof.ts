// A real container through an engine, on a root filesystem that holds this machine's shell and nothing else.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { REQUEST_VARIABLE } from '../../core/entitlements/request.js';
import { settingsOf } from '../../runtime/launcher.js';
import { type Ended, errorLine } from '../../system/children.js';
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

/** The same container with nothing of ours: under the engine's own runtime, or under the one that the launcher wraps. */
async function control(engine: Engine, { path }: Registration, sample: Sample): Promise<Ended> {
  const plain = { ...sample, variable: `${REQUEST_VARIABLE}=` };
  const real = settingsOf(path).runtime ?? 'runc';
  if (engine.run) return engine.run({ name: engine.plainRuntime ?? real, path: real }, plain);
  const container = new Throwaway(real);
  try {
    await fillRoot(`${container.folder}/rootfs`);
    return await byLauncher(container, plain);
  } finally {
    await container.remove();
  }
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
    const plain = await control(engine, runtime, sample);
    return plain.exitCode === 0
      ? problem(
          engine.name,
          `${what} did not run, and one without the wrapper does: ${errorLine(output)}`,
          'Correct what the engine reports',
        )
      : problem(
          engine.name,
          `a container does not run without the wrapper either: ${errorLine(plain.output)}`,
          'Mend the engine or its runtime first, and run doctor again',
        );
  } finally {
    await container.remove();
  }
}
