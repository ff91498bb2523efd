import { existsSync } from 'node:fs';
import { configOf } from '../../engines/all.js';
import type { Engine, Registration } from '../../engines/engine.js';
import { exposureOf } from '../../engines/install/exposure.js';
import { settingsOf } from '../../engines/install/launcher.js';
import { findProgram, isLauncher } from '../../engines/programs.js';
import { loadPolicy } from '../../wrapper/policy-file.js';
import { examine, type Finding, fromMessage, ok, problem, warning } from './finding.js';

async function ofRuntime(
  { name: area }: Engine,
  { name, path, flaw }: Registration,
  isDefault: boolean,
): Promise<Finding[]> {
  const again = `Run: entitle install ${area}${name === 'entitled-runc' ? '' : ` --name ${name}`}`;
  if (!isLauncher(path)) {
    return [problem(area, `the runtime ${name} is ${path}, which is missing or is not the launcher`, again)];
  }
  const settings = settingsOf(path);
  const gone = [settings.home, settings.node, settings.runtime].filter((needed) => needed && !existsSync(needed));
  const findings = [
    ...(flaw ? [fromMessage(problem, area, `the runtime ${name}: ${flaw}`)] : []),
    ...gone.map((needed) => problem(area, `the runtime ${name} needs ${needed}, which is gone`, again)),
    ...(await examine(area, () => (settings.policy ? loadPolicy(settings.policy).then(() => []) : []))),
    ...exposureOf(path, settings).map((text) => fromMessage(warning, area, text)),
  ];
  if (findings.some(({ status }) => status === 'problem')) return findings;
  return [ok(area, `the runtime ${name} is registered${isDefault ? ', as the default' : ''}`), ...findings];
}

export async function registration(engine: Engine, prefix: string): Promise<Finding[]> {
  const registered = engine.read(configOf(engine, prefix));
  const ours = registered.runtimes.filter(
    ({ path }) => /\/entitled-runc(?:$|\/\w+\/[\w-]+$)/.test(path) || isLauncher(path),
  );
  if (!ours.length) {
    const remedy = `To use it there, run: entitle install ${engine.name}`;
    return findProgram(engine.program)
      ? [warning(engine.name, 'installed, but the wrapper is not among its runtimes', remedy)]
      : [];
  }
  return (
    await Promise.all(ours.map((runtime) => ofRuntime(engine, runtime, runtime.name === registered.default)))
  ).flat();
}
