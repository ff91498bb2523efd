// What the test host's own kernel cannot show: cgroup v2, 32-bit socketcall, crun, and every entitlement under AppArmor.
import { beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { broken, promisesOn } from '../harness/promises.mjs';
import { answers, runnable } from '../harness/specs.mjs';
import { boot, bundle, ENGINE_DEFAULT, GUEST, writing } from './guest.mjs';

// The number of the first PID namespace is fixed in the kernel.
const PROMISES = promisesOn('pid:[4026531836]', 1);
const CEILINGS = Object.keys(PROMISES).filter((name) => name.startsWith('resources.'));
const ceilingQuestions = CEILINGS.flatMap((name) => Object.keys(PROMISES[name]));
const DEVICES = ['device:1:11', 'read:/dev/extra', 'write:/dev/extra', 'write:/dev/null'];

const FILES = {
  '/profiles': `abi <abi/3.0>,\n${ENGINE_DEFAULT}`,
  '/etc/entitled-runc/policy.toml': 'allow = ["*"]',
  '/etc/entitled-runc/apparmor/guard.toml':
    '[Filesystem]\nDenyExec = ["/etc/group"]\n[Capabilities]\nDeny = ["sys_boot"]\n[Network]\nRaw = true',
};

const CRUN = 'export ENTITLED_RUNC_RUNTIME=crun\n';
const probing = (questions, options) =>
  `${bundle({ args: ['probe', ...questions], ...options })}entitled-runc run probe`;

function withDevice({ linux }) {
  linux.devices = [{ path: '/dev/extra', type: 'c', major: 1, minor: 11, fileMode: 0o666 }];
  linux.resources.devices = [{ allow: true, access: 'rwm' }];
}

const laterCalls = (
  id,
) => `${bundle({ request: 'security.confined,resources.memory=64M,resources.cpus=0.5', args: ['sleep', '1000'] })}
  entitled-runc run -d ${id} >log 2>&1 || cat log
  ${writing('process.json', JSON.stringify(runnable('docker-default', { args: ['probe', 'read:/secret'] }).process))}
  entitled-runc exec --process process.json ${id}
  echo '{"unified":{"memory.swap.max":"max"}}' | entitled-runc update -r - ${id}; entitled-runc update --cpu-period 50000 ${id}
  entitled-runc update --cpu-period 200000 ${id}; entitled-runc exec ${id} sh -c 'cat /sys/fs/cgroup$(cut -d: -f3 /proc/self/cgroup)/cpu.max'
  echo '{"memory":{"limit":33554432,"swap":33554432}}' >less.json; entitled-runc update -r less.json ${id}
  entitled-runc exec ${id} probe megabytes:48; entitled-runc delete --force ${id}`;

const each = (items, step) => Object.fromEntries(items.map(step));
const FILTERS = ['docker-default', 'podman-default', 'runc-default'];

const STEPS = {
  load: 'apparmor_parser --replace --skip-cache /profiles',
  noCeilings: probing(ceilingQuestions, {}),
  ...each(CEILINGS, (request) => [`only ${request}`, probing(Object.keys(PROMISES[request]), { request })]),
  ...each(['', 'host.devices.none', 'host.devices.view'], (request) => [
    `devices ${request}`,
    probing(DEVICES, { request, edit: withDevice }),
  ]),
  ...each(['', 'host.devices.admin'], (request) => [`admin ${request}`, probing(['device:1:11'], { request })]),
  ...each(FILTERS, (base) => [`open ${base}`, probing(['socketcall'], { base })]),
  ...each(FILTERS, (base) => [`shut ${base}`, probing(['socketcall', 'unix'], { base, request: 'network.none' })]),
  crunBare: CRUN + probing(['tcp', 'ptrace', 'write:/tmp/new', 'write:/new'], {}),
  crun:
    CRUN +
    probing(['tcp', 'ptrace', 'write:/tmp/new', 'write:/new'], {
      request: 'network.none,security.confined,security.fs-read-only',
    }),
  runcLater: laterCalls('by-runc'),
  crunLater: CRUN + laterCalls('by-crun'),
  ...each(Object.entries(PROMISES), ([name, promised]) => [
    `paired ${name}`,
    probing([...Object.keys(promised), 'read:/etc/group'], {
      request: `${name},apparmor.profile=guard`,
      profile: 'docker-default',
      uid: name === 'security.non-root' ? 1000 : 0,
    }),
  ]),
};

let said;
const values = (step) => Object.values(answers(said[step]));

needing(GUEST)('on a kernel with cgroup v2 and AppArmor', () => {
  beforeAll(async () => {
    said = await boot(FILES, STEPS);
  });

  test.each(CEILINGS)('%s holds, and not without it', (name) => {
    expect(broken(PROMISES[name], answers(said.noCeilings)), said.noCeilings).toHaveLength(1);
    expect(broken(PROMISES[name], answers(said[`only ${name}`])), said[`only ${name}`]).toEqual([]);
  });

  test('device rules hold', () => {
    expect(values('devices ')).toEqual(['ok', 'ok', 'ok', 'ok']);
    expect(values('devices host.devices.none').slice(0, 2)).toEqual(['EPERM', 'ENOENT']);
    expect(values('devices host.devices.view')).toEqual(['EPERM', 'ok', 'EPERM', 'ok']);
    expect([said['admin '], said['admin host.devices.admin']]).toEqual(['device:1:11=EPERM', 'device:1:11=ok']);
  });

  test.each(FILTERS)('network.none shuts int 0x80 socketcall by seccomp, on %s', (base) => {
    expect(said[`open ${base}`]).toBe('socketcall=ok');
    // AppArmor, the second wall, would answer EACCES.
    expect(said[`shut ${base}`]).toMatch(/^socketcall=(?:ENOSYS|EPERM)\nunix=ok$/);
  });

  test('crun as the real runtime holds a container', () => {
    expect(values('crunBare'), said.crunBare).toEqual(['ok', 'ok', 'ok', 'ok']);
    expect(values('crun'), said.crun).toEqual(['EPERM', 'EPERM', 'ok', 'EROFS']);
  });

  test.each(['runc', 'crun'])('exec and update are held under %s', (runtime) => {
    expect(said[`${runtime}Later`]).toMatch(
      /^read:\/secret=EACCES\n.*ceiling resources.memory.*\n.*ceiling resources.cpus.*\n50000 200000\nmegabytes:48=killed$/,
    );
  });

  test.each(Object.keys(PROMISES))('%s and apparmor.profile keep both promises', (name) => {
    const output = said[`paired ${name}`];
    expect(broken({ ...PROMISES[name], 'read:/etc/group': 'EACCES' }, answers(output)), output).toEqual([]);
  });
});
