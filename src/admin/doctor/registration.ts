import { lastPartOf } from '../../core/oci/paths.js';
import { isOutdated, LAUNCHER_FOLDER, settingsOf } from '../../runtime/launcher.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import type { Root } from '../../system/config-root.js';
import { launcherKind } from '../../system/find-program.js';
import { installationFolder } from '../../system/installation.js';
import { exists } from '../../system/lookup.js';
import { isRootless } from '../../system/proc.js';
import { isLauncher } from '../../system/programs.js';
import type { Registered, Registration } from '../../workload/clients/runtimes.js';
import { dockerBuilds } from '../engines/docker/builds.js';
import { docker } from '../engines/docker/engine.js';
import { type Engine, isInstalledBy, type Wanted } from '../engines/engine.js';
import { whyUnused } from '../engines/install/effect.js';
import { exposureOf } from '../engines/install/exposure.js';
import { engineProof } from './engine-proof.js';
import { examine, type Finding, fromMessage, ok, problem, warning } from './finding.js';
import { deadEnds } from './policy.js';

const installing = (engine: Engine, name = 'entitled-runc') =>
  `entitle install ${engine.words ?? engine.name}${name === 'entitled-runc' ? '' : ` --name ${name}`}`;

async function ofLauncher(engine: Engine, root: Root, { name, path }: Registration): Promise<Finding[]> {
  const area = engine.name;
  const again = `Run: ${installing(engine, name)}`;
  if (!isLauncher(path)) {
    return [problem(area, `the runtime ${name} is ${path}, which is missing or is not the launcher`, again)];
  }
  const settings = settingsOf(path);
  const gone = [settings.home, settings.node, settings.runtime].filter((needed) => needed && !exists(needed));
  const isOld = settings.home === installationFolder() && isOutdated(path);
  return [
    ok('launcher', `${area} has the runtime ${name} with the ${launcherKind(path)} launcher`),
    ...gone.map((needed) => problem(area, `the runtime ${name} needs ${needed}, which is gone`, again)),
    ...(isOld ? [warning(area, `the launcher of the runtime ${name} is from an earlier release`, again)] : []),
    ...(await examine(area, async () => (settings.policy ? deadEnds(await loadPolicy(settings.policy), area) : []))),
    ...(engine.ownFolder?.(root) ? [] : exposureOf(path, settings)).map((text) => fromMessage(warning, area, text)),
  ];
}

/** What the running engine makes of a runtime that its files have. */
async function ofRunning(engine: Engine, wanted: Omit<Wanted, 'runtime'>): Promise<Finding[]> {
  const { name, makeDefault } = wanted;
  const area = engine.name;
  const registered = `the runtime ${name} is registered${makeDefault ? ' as the default' : ''}`;
  const loaded = await engine.running?.();
  if (engine.running && !loaded) {
    return [
      warning(area, `${registered}, but the engine is down or does not answer`, 'Start it, or run doctor as root'),
    ];
  }
  if (loaded?.obstacle) return [fromMessage(problem, area, loaded.obstacle)];
  if (loaded && whyUnused(loaded, wanted))
    return [problem(area, `${registered}, but not reloaded`, `Run: ${engine.reload}`)];
  const canProve = engine.run || (engine !== dockerBuilds && !isRootless());
  return [
    ok(area, `${registered}${loaded ? ', and loaded' : ''}`),
    ...(canProve ? [await engineProof(engine, wanted)] : []),
  ];
}

async function ofRuntime(
  engine: Engine,
  root: Root,
  registered: Registered,
  runtime: Registration,
): Promise<Finding[]> {
  const wanted = { ...runtime, makeDefault: runtime.name === registered.default };
  const confirmed = root.prefix ? undefined : await engine.ownView?.(runtime.name);
  const unused = whyUnused(registered, wanted) ?? (confirmed && whyUnused(confirmed, wanted));
  const findings = [
    ...(unused ? [fromMessage(problem, engine.name, unused)] : []),
    ...(await ofLauncher(engine, root, runtime)),
  ];
  if (findings.some(({ status }) => status === 'problem')) return findings;
  if (!root.prefix) return [...(await ofRunning(engine, wanted)), ...findings];
  return [
    ok(engine.name, `the runtime ${runtime.name} is registered${wanted.makeDefault ? ', as the default' : ''}`),
    ...findings,
  ];
}

export const oursAmong = (engine: Engine, { runtimes }: Registered) =>
  runtimes.filter(
    (runtime) => isInstalledBy(engine, runtime) || /\/entitled-runc$/.test(runtime.path) || isLauncher(runtime.path),
  );

function unregistered(engine: Engine, root: Root): Finding[] {
  const remedy = `To use it there, run: ${installing(engine)}`;
  if (engine === dockerBuilds) {
    const text = 'docker build is not covered: its RUN steps go round the wrapper, and so round defaults and require';
    return oursAmong(docker, docker.read(root)).length ? [warning('docker', text, remedy)] : [];
  }
  const [lost] = root.files(root.at(`${LAUNCHER_FOLDER}/${engine.name}`)).filter(isLauncher);
  if (lost) {
    const text = `${lost} was installed, but the engine's merged configuration no longer has it`;
    return [problem(engine.name, text, `Run: ${installing(engine, lastPartOf(lost))}`)];
  }
  return engine.isInstalled(root)
    ? [warning(engine.name, 'installed, but the wrapper is not among its runtimes', remedy)]
    : [];
}

export async function registration(engine: Engine, root: Root): Promise<Finding[]> {
  const registered = engine.read(root);
  const ours = oursAmong(engine, registered);
  const findings = ours.length ? [] : unregistered(engine, root);
  for (const runtime of ours) findings.push(...(await ofRuntime(engine, root, registered, runtime)));
  const others = ours.length && !root.prefix ? await engine.checkTarget?.() : [];
  return [...findings, ...(others ?? []).map((text) => fromMessage(warning, engine.name, text))];
}
