import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { gained, OPERATIONS, successesIn } from '../harness/operations.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { answers, runnable } from '../harness/specs.mjs';
import { NGINX } from '../harness/workloads.mjs';
import { boot, bundle, ENGINE_DEFAULT, GUEST, writing } from './guest.mjs';

const LABEL = 'line:/proc/self/attr/current';
const profile = (name, rule) =>
  `profile ${name} flags=(attach_disconnected) { file, network, capability, signal, ptrace, ${rule}, }\n`;

const FILES = {
  '/etc/entitled-runc/policy.toml': 'allow = ["*"]\nplugins = ["acme.mjs"]',
  '/etc/entitled-runc/acme.mjs': `import { voidEntitlement } from 'entitled-runc';
    export default voidEntitlement('acme.private', (p) => p.addAppArmorRules({ effect: 'deny', file: '/etc/passwd', access: 'r' }));`,
  '/etc/entitled-runc/plain.toml': 'allow = ["*"]',
  '/etc/entitled-runc/apparmor/web-server.toml': readFileSync(`${PROJECT}/examples/apparmor/web-server.toml`, 'utf8'),
  '/etc/entitled-runc/apparmor/sealed.toml': '[Filesystem]\nReadOnlyPaths = ["/etc/**"]',
  '/profiles': `abi <abi/3.0>,\n${ENGINE_DEFAULT}${profile('chosen', 'deny /etc/group r')}`,
  '/rootfs/srv/web site/index': '',
};

const wrapper = 'ENTITLED_RUNC_POLICY=/etc/entitled-runc/plain.toml entitled-runc';
const probing = (questions, options, by = wrapper) =>
  `${bundle({ args: ['probe', ...questions], ...options })}${by} run probe`;
const detached = (id, options) => `${bundle(options)}${wrapper} run -d ${id} >log 2>&1 || cat log\n`;

const server = (request) => `${detached('web', { request, args: NGINX.args, profile: 'docker-default' })}
  pid=$(runc state web | sed -n 's/.*"pid": \\([0-9]*\\).*/\\1/p')
  for try in $(seq 60); do page=$(nsenter -t $pid -n wget -qO- http://127.0.0.1:8080 2>/dev/null) && break; sleep 1; done
  echo "page=$page"; echo "shell=$(entitled-runc exec web env /bin/sh -c 'echo ran' 2>/dev/null)"
  entitled-runc exec web probe write:/etc/new 'write:/srv/web site/index' raw
  entitled-runc kill web TERM
  for try in $(seq 30); do runc delete web 2>/dev/null && echo stopped=yes && break; sleep 1; done`;

const withSysAdmin = ({ process }) => Object.values(process.capabilities).map((set) => set.push('CAP_SYS_ADMIN'));
const BASELINE = [
  'write:/proc/sys/kernel/hostname',
  'write:/proc/sysrq-trigger',
  'write:/sys/class/net/lo/mtu',
  'mount',
  'write:/proc/self/comm',
];
const engineProcess = {
  ...runnable('docker-default', { args: ['probe', LABEL] }).process,
  apparmorProfile: 'docker-default',
};
const LOADED = 'dmesg | grep -c "profile_\\(load\\|replace\\)"';

const NATIVE = `ENTITLED_RUNC_POLICY=/etc/entitled-runc/plain.toml /app/dist/entitled-runc-${process.arch}`;
const natively = (variables) =>
  probing([LABEL], { request: 'network.server,security.service' }, `${variables} ${NATIVE}`);

const BY_DEFAULT = ['alg', 'write:/srv/next-year', 'signal', 'ptrace', 'write:/srv/other'];
const onDefault = (request, by) => probing(BY_DEFAULT, { request, profile: 'docker-default', base: 'ctr-default' }, by);
const tryingAll = (request) => `rm -rf /run/image; cp -a /rootfs /run/image
  ${probing(OPERATIONS, { request, profile: 'docker-default', edit: ({ root }) => Object.assign(root, { path: '/run/image' }) })}`;

const STEPS = {
  nativeAlone: natively('ENTITLED_RUNC_NODE=/none'),
  nativeLoads: natively(''),
  nativeLoaded: natively('ENTITLED_RUNC_NODE=/none'),
  load: 'apparmor_parser --skip-cache --replace /profiles',
  unconfined: probing(BY_DEFAULT, { base: 'ctr-default' }),
  onDefault: onDefault('host.devices.none'),
  onDefaultByCrun: onDefault('host.devices.none', `ENTITLED_RUNC_RUNTIME=crun ${wrapper}`),
  inPlaceOfDefault: onDefault('host.devices.mount'),
  allPlain: tryingAll(''),
  allFiltered: tryingAll('network.allow=none'),
  allSealed: tryingAll('apparmor.profile=sealed'),
  server: server('apparmor.profile=web-server'),
  bareServer: server(''),
  mountByHand: probing(['mount'], { base: 'ctr-default', profile: 'docker-default', edit: withSysAdmin }),
  mountGranted: probing(['mount', LABEL], { profile: 'docker-default', request: 'host.devices.mount' }),
  privileged: probing(BASELINE, { base: 'docker-privileged', edit: (spec) => delete spec.linux.devices }),
  baseline: probing(BASELINE, {
    base: 'docker-privileged',
    request: 'network.user',
    edit: (spec) => delete spec.linux.devices,
  }),
  stacked: probing(['read:/etc/group', 'read:/etc/passwd', 'ptrace', LABEL], {
    profile: 'chosen',
    request: 'network.user',
  }),
  callback: probing(['read:/etc/group', 'read:/etc/passwd'], { request: 'acme.private' }, 'entitled-runc'),
  atOnce: `${bundle({ request: 'network.none', args: ['probe', LABEL] })}
    for n in 1 2 3 4; do ${wrapper} run once$n & done; wait
    before=$(${LOADED}); ${wrapper} run again; echo "reloaded=$(($(${LOADED}) - before))"`,
  exec: `${detached('idle', { request: 'network.user', args: ['sleep', '1000'], profile: 'docker-default' })}
    ${writing('process.json', JSON.stringify(engineProcess))}
    runc exec -p process.json idle; entitled-runc exec -p process.json idle; entitled-runc exec --apparmor unconfined idle true`,
  secondWall: `${bundle({ request: 'network.none', args: ['probe', 'tcp', 'unix'] })}
    entitle explain . --spec >enforced.json
    node -e 'const spec = require("./enforced.json"); delete spec.linux.seccomp; console.log(JSON.stringify(spec))' >config.json
    runc run wall`,
  denials: 'entitle apparmor denials',
  prune: 'entitle apparmor prune; entitle apparmor prune --grace 0 >/dev/null; entitle apparmor status --json',
  complain: `file=/etc/entitled-runc/apparmor/web-server.toml; ${bundle({ profile: 'docker-web-server', args: ['probe', 'write:/etc/other'] })}
    entitle apparmor load $file --complain; runc run loose; entitle apparmor load $file; runc run tight
    entitle apparmor unload $file; grep -c web-server /sys/kernel/security/apparmor/profiles`,
  why: `${detached('watched', { request: 'apparmor.profile=sealed', args: ['sh', '-c', 'while :; do probe write:/etc/new; sleep 1; done'] })}
    entitle why --container watched --timeout 8 2>/dev/null; runc delete --force watched`,
};

let said;
const values = (step) => Object.values(answers(said[step]));

needing(GUEST)('on a kernel with AppArmor', () => {
  beforeAll(async () => {
    said = await boot(FILES, STEPS);
  });

  test('the native launcher needs the full program to load a profile, and not for one that is loaded', () => {
    expect(said.nativeAlone).toMatch(/needs the full program/);
    expect([said.nativeLoads, said.nativeLoaded]).toEqual([
      expect.stringMatching(/=entitled-\w{24} \(enforce\)$/),
      said.nativeLoads,
    ]);
  });

  test("why names the host's file that stopped a program", () => {
    expect(said.why).toContain(
      'probe could not write to /etc/new: stopped by apparmor.profile=sealed\n  allow it in the file',
    );
  });

  test('a web-server profile denies a shell, writes under /etc and raw sockets, while the server serves and stops', () => {
    expect(values('bareServer'), said.bareServer).toEqual(['served', 'ran', 'ok', 'ok', 'ok', 'yes']);
    expect(values('server'), said.server).toEqual(['served', '', 'EACCES', 'EACCES', 'EACCES', 'yes']);
  });

  test("host.devices.mount mounts although the spec's default profile denies it", () => {
    expect(said.mountByHand).toBe('mount=EACCES');
    expect(said.mountGranted).toMatch(/^mount=ok\n.*=entitled-\w{24} \(enforce\)$/);
  });

  test("whatever the engine's default denies stays denied, and the container's processes still signal each other", () => {
    expect(values('unconfined'), said.unconfined).toEqual([
      expect.not.stringMatching('EACCES'),
      'ok',
      'ok',
      'ok',
      'ok',
    ]);
    for (const step of ['onDefault', 'onDefaultByCrun'])
      expect(values(step), said[step]).toEqual(['EACCES', 'EACCES', 'ok', 'ok', 'ok']);
  });

  test("a grant that replaces the engine's default still denies AF_ALG", () => {
    expect(answers(said.inPlaceOfDefault), said.inPlaceOfDefault).toMatchObject({ alg: 'EACCES', signal: 'ok' });
  });

  test.each(['allFiltered', 'allSealed'])('nothing succeeds that failed without the restriction: %s', (step) => {
    expect(Object.keys(answers(said[step])), said[step]).toEqual(OPERATIONS);
    expect(gained(successesIn(said[step]), successesIn(said.allPlain))).toEqual([]);
  });

  test("a generated profile denies what an engine's default does", () => {
    expect(values('privileged'), said.privileged).toEqual(['ok', 'ok', 'ok', 'ok', 'ok']);
    expect(values('baseline'), said.baseline).toEqual(['EACCES', 'EACCES', 'EACCES', 'EACCES', 'ok']);
  });

  test("it stacks on a profile that the user chose, and takes a callback's rules", () => {
    expect(values('stacked'), said.stacked).toEqual([
      'EACCES',
      'ok',
      'ok',
      expect.stringMatching(/^chosen\/\/&entitled-/),
    ]);
    expect(values('callback'), said.callback).toEqual(['ok', 'EACCES']);
  });

  test('starts at the same moment all get it, and a later one loads nothing', () => {
    expect(said.atOnce).toMatch(/^(.*=entitled-\w+ \(enforce\)\n)\1{4}reloaded=0$/);
  });

  test('exec gets it, and cannot name another', () => {
    expect(said.exec).toMatch(
      /=docker-default \(enforce\)\n.*=entitled-\w+ \(enforce\)\n.*--apparmor goes against .* network.user/,
    );
  });

  test('it holds network.none even without seccomp', () => {
    expect(said.secondWall).toBe('tcp=EACCES\nunix=ok');
  });

  test('denials names the entitlement that stopped each thing', () => {
    expect(said.denials).toContain('apparmor.profile=web-server stopped probe writing /srv/web site/index');
    expect(said.denials).toContain('network.none stopped probe opening a socket (inet stream)');
    expect(said.denials).toContain('acme.private stopped probe reading /etc/passwd');
  });

  test('prune leaves only the profile in use', () => {
    expect(JSON.parse(said.prune.slice(said.prune.indexOf('{'))).profiles).toMatchObject([
      { mode: 'enforce', processes: 1 },
    ]);
  });

  test('load, with and without --complain, and unload', () => {
    expect(said.complain).toMatch(
      /\(complain\)\.\n.*=ok\n.*\(enforce\)\.\n.*=EACCES\nUnloaded docker-web-server\.\n0$/,
    );
  });
});
