// What can differ on conda-forge's newest runc and crun: how they mount, load a filter, and treat exec and update.
// They run in the guest only.
import { readdirSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { hostileImage, makeCanary, SEARCH, SECRET } from '../harness/hostile-image.mjs';
import { needing } from '../harness/needs.mjs';
import { must } from '../harness/programs.mjs';
import { broken, promisesOn } from '../harness/promises.mjs';
import { copyInto } from '../harness/rootfs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, runnable } from '../harness/specs.mjs';
import { boot, bundle, GUEST, writing } from '../vm/guest.mjs';

const PREFIX = rootPath('new-runtimes');
const RUNTIMES = ['runc', 'crun'];
// The number of the first PID namespace is fixed in the kernel. The API filter needs Node, which takes seconds here.
const PROMISES = Object.entries(promisesOn('pid:[4026531836]', 1)).filter(([name]) => !/^(?:engine|api)\./.test(name));
const SEEDS = [0, 1, 2, 3, 4, 5, 6, 7];
const CANARY = 'find /canary | sort | xargs stat -c "%n %a %u %s %Z"';
const LOOK = 'find /tmp /run | sort | xargs stat -c "%n %F %a %u:%g"; touch /tmp/new /run/lock/new';

/** conda-forge builds crun without eBPF, which it needs for device rules on cgroup v2. */
const TO_CGROUP_V1 = `umount /sys/fs/cgroup; mount -t tmpfs cgroups /sys/fs/cgroup
  for name in $(awk 'NR > 1 { print $1 }' /proc/cgroups); do
    mkdir /sys/fs/cgroup/$name; mount -t cgroup -o $name cgroup /sys/fs/cgroup/$name
  done`;

/** It builds crun without `mount_setattr` too, so that crun starts no container which has a recursive mount flag. */
const isBeyondBuild = (runtime, request, text) =>
  runtime === 'crun' &&
  /host\.processes\.view|fs-no-new-programs|fs-exec/.test(request) &&
  /^mount_setattr `[^\n]*`: Function not implemented$/.test(text);

/** Without its list of programs, a hostile image's request still tries that crun's other mounts. */
const withinBuild = (runtime, request) =>
  runtime === 'crun' ? request.replace(/,security\.fs-exec=[^,]*/g, '') : request;

/** Each is the test image, after these shell commands. */
const IMAGES = {
  usual: 'mkdir -m 2775 run/db; chown 70:70 run/db; mkdir -m 1777 run/lock; echo a >run/seed',
  // With the links through which crun 1.29 followed the mounts of earlier releases to the host.
  aiming: `mkdir -p run/lock/upper/run tmp/upper; chmod 1777 run/lock; mkfifo tmp/pipe
    ln -s /canary run/lock/upper/run/lock; ln -s /canary tmp/upper/tmp`,
};

/** Copies the runtimes to the place that they were installed for, where they look for their libraries. */
function addRuntimes(root) {
  const libraries = readdirSync(`${PREFIX}/lib`).filter((name) => /^lib(?:crun|seccomp|cap|yajl)\.so\.\d+$/.test(name));
  for (const path of [...RUNTIMES.map((name) => `bin/${name}`), ...libraries.map((name) => `lib/${name}`)])
    copyInto(root, `${PREFIX}/${path}`);
  for (const path of ['libresolv.so.2', 'libpthread.so.0', 'libdl.so.2'].map((name) => `/lib/x86_64-linux-gnu/${name}`))
    copyInto(root, rootPath('debian-13') + path, path);
}

/** Makes the canary and the images in `folder`, and returns the request of each hostile one. */
async function makeImages(folder) {
  const canary = makeCanary(folder);
  const copy = (name) => must(['cp', '-a', process.env.TEST_ROOTFS, `${folder}/${name}`]);
  await Promise.all(['image', ...SEEDS.map((seed) => `hostile-${seed}`)].map(copy));
  return SEEDS.map((seed) => hostileImage(`${folder}/hostile-${seed}`, seed, canary, '/canary'));
}

const running = (options) => `${bundle(options)}wrapper run one`;
const scripted = (path, request, script) =>
  running({ request, args: ['sh', '-c', script], edit: (spec) => Object.assign(spec.root, { path }) });
const onImage = (name, request, script) =>
  `rm -rf /changed; cp -al /image /changed; (cd /changed; ${IMAGES[name]})\n${scripted('/changed', request, script)}`;

function stepsFor(runtime, requests) {
  const probing = { args: ['probe', 'read:/secret', 'ptrace', 'write:/new'] };
  const steps = [
    // A new AppArmor profile would need the full program, and the suites in vm/ have those.
    ['start', `umount /sys/kernel/security; ${runtime === 'crun' ? TO_CGROUP_V1 : ':'}; ${CANARY}`],
    ['version', 'wrapper --version'],
    ['control', running(probing)],
    ...PROMISES.map(([request, promised]) => [
      request,
      running({ request, args: ['probe', ...Object.keys(promised)], uid: request === 'security.non-root' ? 1000 : 0 }),
    ]),
    ['plainLook', onImage('usual', '', LOOK)],
    ['look', `${onImage('usual', 'security.fs-read-only', LOOK)}; echo again; wrapper run one`],
    ['aiming', onImage('aiming', 'security.fs-read-only', SEARCH)],
    ...requests.map((request, seed) => [
      `hostile ${seed}`,
      scripted(`/hostile-${seed}`, withinBuild(runtime, request), SEARCH),
    ]),
    [
      'later',
      `${bundle({ request: 'security.confined,security.fs-read-only,resources.memory=64M', args: ['sleep', '1000'] })}
      wrapper run -d held >log 2>&1 || cat log
      ${writing('process.json', JSON.stringify(runnable('docker-default', probing).process))}
      wrapper exec --process process.json held; wrapper update --memory 134217728 held; wrapper delete --force held`,
    ],
    ['canary', CANARY],
  ];
  const wrapper = `wrapper() { ENTITLED_RUNC_RUNTIME=${PREFIX}/bin/${runtime} entitled-runc "$@"; }`;
  return Object.fromEntries(steps.map(([name, script]) => [name, `${wrapper}\n${script}`]));
}

let requests;
let said;

needing(GUEST, 'new-runtimes')("conda-forge's newest runtimes", () => {
  beforeAll(async () => {
    const images = scratch();
    requests = await makeImages(images);
    const addMore = (root) => {
      addRuntimes(root);
      return must(['cp', '-a', `${images}/.`, root]);
    };
    const files = { '/etc/entitled-runc/policy.toml': 'allow = ["*"]' };
    said = await Promise.all(RUNTIMES.map((runtime) => boot(files, stepsFor(runtime, requests), addMore)));
  });

  describe.each(RUNTIMES)('%s', (runtime) => {
    const output = (step) => said[RUNTIMES.indexOf(runtime)][step];

    test('is the one that was installed, and holds nothing without a request', () => {
      const installed = readdirSync(`${PREFIX}/conda-meta`).find((name) => name.startsWith(`${runtime}-`));
      expect(output('version')).toContain(`${runtime} version ${installed.split('-')[1]}`);
      expect(Object.values(answers(output('control'))), output('control')).toEqual(['ok', 'ok', 'ok']);
    });

    test.each(PROMISES)('%s keeps its promise, or starts nothing', (name, promised) => {
      const text = output(name);
      expect(isBeyondBuild(runtime, name, text) ? [] : broken(promised, answers(text)), text).toEqual([]);
    });

    test('/tmp and /run look as the image made them, on every start', () => {
      expect(output('plainLook')).toContain('/run/db directory 2775 70:70');
      expect(output('look')).toBe(`${output('plainLook')}\nagain\n${output('plainLook')}`);
    });

    test("no hostile image reads or changes the host's folder", () => {
      const outputs = ['aiming', ...SEEDS.map((seed) => `hostile ${seed}`)].map((step) =>
        output(step).replace(/^entitled-runc: warning: .*\n/gm, ''),
      );
      const started = outputs.filter((text, index) => !isBeyondBuild(runtime, requests[index - 1], text));
      for (const text of started) expect(text).toMatch(/^ran$|^entitled-runc: security\.fs-write=[^\n]*$/);
      expect(outputs.filter((text) => text === 'ran').length).toBeGreaterThan(SEEDS.length / 2);
      expect([output('canary'), output('start')]).toEqual([output('start'), expect.stringContaining(SECRET)]);
    });

    test('exec and update are held', () => {
      expect(output('later')).toMatch(
        /^read:\/secret=EACCES\nptrace=EPERM\nwrite:\/new=EROFS\n.*ceiling resources.memory.*$/,
      );
    });
  });
});
