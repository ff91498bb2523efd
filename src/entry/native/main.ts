// The native launcher's planner. It does what bin/entitled-runc does, in its own process where it can.
import { cleanPath } from '../../core/oci/paths.js';
import { messageOf } from '../../core/oci/refusal.js';
import { HOOK_FLAG } from '../../runtime/sidecar/config.js';
import { Flags, takeGlobalFlags } from '../../runtime/wrapper/argv.js';
import { logOf, verdictOn } from '../../runtime/wrapper/main.js';
import { reportRefusal } from '../../runtime/wrapper/report.js';
import type { Verdict } from '../../runtime/wrapper/verdict.js';
import { cannot } from '../../system/files.js';
import { noRuntime, programOnPath } from '../../system/find-program.js';
import { exists, linkAt } from '../../system/lookup.js';
import { launcher, quickjs } from '../../system/quickjs.js';
import type { LogTarget } from '../../system/runtime.js';

const { arguments: words, variable, settings, isRunnable } = launcher;
const find = (name: string) => programOnPath(name, variable('PATH'), isRunnable);

/** The planner gets a short list of variables, here as in the full program. */
Object.assign(quickjs.env, {
  ...Object.fromEntries(
    ['HOME', 'XDG_CONFIG_HOME', 'TMPDIR', 'ENTITLED_RUNC_ALLOW'].map((name) => [name, variable(name)]),
  ),
  ENTITLED_RUNC_POLICY: settings.policy || variable('ENTITLED_RUNC_POLICY'),
  ENTITLED_RUNC_LAUNCHER: '2',
});

/** The command and the log, as far as the global flags can be read. */
function opening(): { command?: string; log: LogTarget } {
  const flags = new Flags();
  const rest = [...words];
  try {
    takeGlobalFlags(rest, flags);
  } catch {
    rest.length = 0;
  }
  return { command: rest[0], log: logOf(flags) };
}

const fail = () => launcher.exit(opening().command === 'exec' ? 255 : 1);

function refuse(reason: string): never {
  reportRefusal(opening().log, reason);
  return fail();
}

function realRuntime(): string {
  const named = variable('ENTITLED_RUNC_RUNTIME');
  const path = named ? find(named) : settings.runtime && isRunnable(settings.runtime) ? settings.runtime : find('runc');
  return path ?? refuse(noRuntime(named).message);
}

const isHook = words[0] === HOOK_FLAG;
const runtime = isHook ? '' : realRuntime();

function carryOut({ go, addition }: Verdict): never {
  if (!go) return fail();
  try {
    return launcher.become(runtime, addition?.at ?? 0, ...(addition ? [addition.flag, addition.value] : []));
  } catch (error) {
    return refuse(cannot('run', runtime, error).message);
  }
}

// The kernel has resolved this path already. It adds a word to it where an upgrade has just replaced the file.
const ownPath = linkAt('/proc/self/exe')?.replace(' (deleted)', '') ?? '/proc/self/exe';
const home = settings.home || cleanPath(`${ownPath}/../..`);

function findFullProgram(): { executable: string; home?: string } | undefined {
  if (isRunnable(`${home}/libexec/entitled-runc`)) return { executable: `${home}/libexec/entitled-runc` };
  const named = variable('ENTITLED_RUNC_NODE');
  // npm installs a global package four folders below the Node it belongs to.
  const executable = find(named || settings.node || 'node') ?? (named ? undefined : find(`${home}/../../../bin/node`));
  return executable && exists(`${home}/dist/engine.cjs`) ? { executable, home } : undefined;
}

function fullProgram() {
  const missing = exists(`${home}/dist`) ? 'Node.js' : `${home}/libexec/entitled-runc`;
  return (
    findFullProgram() ??
    refuse(
      `a plugin, a sidecar or a new AppArmor profile needs the full program, and ${missing} is missing. Put it back, and run entitle install again`,
    )
  );
}

quickjs.fullProgram = fullProgram;
Object.assign(quickjs.env, { ENTITLED_RUNC_SELF: ownPath, ENTITLED_RUNC_NODE: variable('ENTITLED_RUNC_NODE') });

// Only a start gets here, and its verdict adds no flag.
quickjs.defer = (need) => {
  const full = need ? findFullProgram() : fullProgram();
  if (!full) return;
  const program = [full.executable, ...(full.home ? ['--', `${home}/dist/engine.cjs`] : ['engine'])];
  const verdict = launcher
    .run([...program, runtime, ...words], quickjs.env, [2])
    .stdout.trimEnd()
    .split('\n')
    .at(-1);
  if (verdict === 'go' || verdict === 'refused') return carryOut({ go: verdict === 'go' });
  return refuse(
    'the planner stopped without a decision, so nothing was started. Check the plugins in the policy, and run entitle doctor',
  );
};

async function asHook([, action = '', orders = '']: readonly string[]): Promise<never> {
  const [{ runHook }, { logRefusal }] = [
    await import('../../runtime/sidecar/egress/hooks.js'),
    await import('../../runtime/wrapper/sidecar-log.js'),
  ];
  return launcher.exit(await runHook(action, orders, logRefusal));
}

(isHook ? asHook(words) : verdictOn([runtime, ...words]).then(carryOut)).catch((error) =>
  refuse(`the planner failed: ${messageOf(error)}. Run "entitle doctor", and report this`),
);
