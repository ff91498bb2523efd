import { release } from 'node:os';
import { execa } from 'execa';
import { appArmorSupport } from '../../runtime/apparmor/kernel.js';
import { nativeLauncher } from '../../runtime/launcher.js';
import { cgroupVersion, swapAccounting } from '../../system/cgroups.js';
import { isStandalone } from '../../system/installation.js';
import { isRootless, kernelText } from '../../system/proc.js';
import { realRuntime } from '../../system/programs.js';
import { type Finding, ok, problem, warning } from './finding.js';

export async function runtime(): Promise<Finding[]> {
  const path = realRuntime();
  const ask = (word: string) => execa(path, [word], { reject: false, stdin: 'ignore', timeout: 10_000 });
  const [version, features] = [await ask('--version'), await ask('features')];
  if (version.failed) return [problem('runtime', `${path} --version fails`, 'Install runc again')];
  const lacks = {
    seccomp: !/libseccomp|\+SECCOMP/.test(version.stdout),
    // crun has the option from before it had the command.
    rro: !features.stdout.includes('"rro"') && !version.stdout.startsWith('crun'),
  };
  const supported = [!lacks.seccomp && 'seccomp', !lacks.rro && 'recursive read-only mounts'].filter(Boolean);
  return [
    ok(
      'runtime',
      `${path}: ${version.stdout.split('\n')[0]}; supports ${supported.join(' and ') || 'nothing we need'}`,
    ),
    ...(lacks.seccomp ? [problem('runtime', 'it was built without seccomp', "Install your distribution's runc")] : []),
    ...(lacks.rro
      ? [problem('runtime', "it cannot make a volume's submounts read-only", 'Install runc 1.1 or later')]
      : []),
  ];
}

const isAtLeast = (version: string, wanted: string) => version.localeCompare(wanted, 'en', { numeric: true }) >= 0;

export function node(): Finding[] {
  if (isStandalone) return [ok('node', 'not needed: this is the standalone build')];
  const text = `${process.execPath}: Node ${process.versions.node}`;
  return [
    isAtLeast(process.versions.node, '20.6') ? ok('node', text) : problem('node', text, 'Install Node 20.6 or later'),
  ];
}

export function launcher(): Finding[] {
  const native = nativeLauncher();
  return [
    ok(
      'launcher',
      native
        ? `"entitle install" uses the native launcher, ${native}`
        : `"entitle install" uses the sh launcher, as this build has no native one for ${process.arch}`,
    ),
  ];
}

export function kernel(): Finding[] {
  if (isAtLeast(release(), '5.12')) return [ok('kernel', `Linux ${release()}`)];
  return [
    warning(
      'kernel',
      `Linux ${release()} cannot make a bind mount read-only with its submounts`,
      'Upgrade to 5.12 or later',
    ),
  ];
}

export function cgroups(): Finding[] {
  const text = `cgroup v${cgroupVersion()}`;
  if (swapAccounting() === 'unaccounted') {
    return [
      warning(
        'cgroups',
        `${text} cannot limit swap, so resources.memory is refused`,
        'Boot with swapaccount=1, or turn swap off',
      ),
    ];
  }
  if (!isRootless() || cgroupVersion() === 2) return [ok('cgroups', text)];
  return [
    warning(
      'cgroups',
      `${text} gives a rootless container no memory, CPU or pid ceiling`,
      'Run as root, or boot with cgroup v2',
    ),
  ];
}

export function seccomp(): Finding[] {
  if (/^Seccomp:/m.test(kernelText('/proc/self/status'))) return [ok('seccomp', 'the kernel filters system calls')];
  return [problem('seccomp', 'the kernel has no seccomp', 'Boot a kernel built with CONFIG_SECCOMP_FILTER')];
}

const selinuxMode = () => ({ 0: 'permissive', 1: 'enforcing' })[kernelText('/sys/fs/selinux/enforce').trim()];

export function selinux(): Finding[] {
  const mode = selinuxMode();
  return mode
    ? [ok('selinux', `SELinux is ${mode}. Entitlements leave each container's label as the engine set it`)]
    : [];
}

export function apparmor(): Finding[] {
  const support = appArmorSupport();
  if (support.state === 'ready') return [ok('apparmor', `AppArmor is on; ${support.parser} loads the profiles`)];
  const effect = 'The built-in entitlements hold without it, and apparmor.profile is refused';
  // A kernel runs only one of the two, so turning AppArmor on would turn SELinux off.
  if (support.state === 'off' && selinuxMode())
    return [ok('apparmor', `AppArmor is off, as this host has SELinux. ${effect}`)];
  if (support.state === 'off')
    return [
      warning(
        'apparmor',
        `AppArmor is off. ${effect}`,
        'To have AppArmor enforce them too, boot with apparmor=1 security=apparmor',
      ),
    ];
  return [
    warning(
      'apparmor',
      `AppArmor is on, but ${support.why}. ${effect}`,
      'Install the apparmor package, and run as root',
    ),
  ];
}
