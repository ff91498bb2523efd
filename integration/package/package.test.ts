// The packages as "npm run package" builds them, on private hosts that have no Node.
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { buildDeb } from '../../scripts/package/deb.mjs';
import { IMAGE, startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { compareWithNode } from '../harness/planners.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { must, PROJECT, run, until } from '../harness/programs.mjs';
import { CACHE, rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind, REQUEST, runnable } from '../harness/specs.mjs';
import { boot, bundle, GUEST } from '../vm/guest.mjs';
import { at, startWorld, WORLD } from '../world/world.mjs';

const RELEASED = '045394b';
const LAUNCHER = '/usr/local/libexec/entitled-runc/docker/entitled-runc';
const { version } = JSON.parse(readFileSync(`${PROJECT}/package.json`, 'utf8'));
const debOf = (architecture) => `${PROJECT}/packages/entitled-runc_${version}_${architecture}.deb`;

async function unpacked(architecture) {
  const folder = scratch();
  await must([
    'tar',
    '-xf',
    `${PROJECT}/packages/entitled-runc-${version}-linux-${architecture}.tar.gz`,
    '--strip-components=1',
    '-C',
    folder,
  ]);
  return folder;
}

/** The standalone build of the release before packages, from this repository's history. */
async function releasedBuild() {
  const folder = `${process.env.TEST_STAND_INS}/released`;
  if (existsSync(`${folder}/release`)) return `${folder}/release`;
  mkdirSync(folder);
  await must(['sh', '-ec', `git archive ${RELEASED} | tar -x -C "$0"`, folder], { cwd: PROJECT });
  symlinkSync(`${PROJECT}/node_modules`, `${folder}/node_modules`);
  symlinkSync(CACHE, `${folder}/.cache`);
  await must([process.execPath, 'scripts/build-standalone.mjs'], { cwd: folder });
  return `${folder}/release`;
}

/** With Docker and the world. Node goes once the world's servers run. */
async function freshHost() {
  const host = await privateHost({ unified: true });
  onTestFinished(() => host.stop());
  await Promise.all([startWorld(host), startDocker(host)]);
  // A private host starts with an empty /var/lib.
  await host.must(['cp', '-a', `${rootPath('debian-13')}/var/lib/dpkg`, '/var/lib']);
  await host.must(['rm', '-f', '/usr/bin/node', '/usr/local/bin/node']);
  const sh = (script, ...words) => host.must(['sh', '-ec', `exec 2>&1; ${script}`, ...words]);
  return Object.assign(host, {
    sh,
    async register(entitle = 'entitle') {
      await sh(`${entitle} install docker; kill -HUP $(cat /run/docker.pid)`);
      await until('the runtime', async () => (await sh('docker info')).includes('entitled-runc'));
    },
    start: (request, flags = '') =>
      sh(`docker run -d --runtime entitled-runc --annotation ${REQUEST}=${request} ${flags} ${IMAGE}`),
    reaches: (id) =>
      sh(
        `docker exec ${id} sh -c 'for to in registry.test ${at(12)}; do echo | nc -w 5 $to 443 2>/dev/null; echo; done'`,
      ),
  });
}

needing(
  PRIVATE_HOST,
  WORLD,
  GUEST,
  'build',
  'git',
  'lintian',
  'rpm',
  'qemu-aarch64',
)('the packages', () => {
  beforeAll(() => must([process.execPath, `${PROJECT}/scripts/package/main.mjs`], { env: process.env }));

  test.each(['amd64', 'arm64'])('lintian finds no error and no warning in the %s package', async (architecture) => {
    const { stdout, exitCode } = await run([
      'lintian',
      '--allow-root',
      '--fail-on',
      'error,warning',
      debOf(architecture),
    ]);
    expect([stdout.match(/^[EW]: .*/gm) ?? [], exitCode]).toEqual([[], 0]);
  });

  test('the package has the unit, completions, manual pages and the licences of what it links', async () => {
    const listing = await must(['dpkg-deb', '--contents', debOf('amd64')]);
    const licences = ['libquickjs.txt', 'libbpf-dev.txt', 'libc6.txt', 'npm-commander-', 'README'].map(
      (name) => `licences/${name}`,
    );
    for (const part of [
      'system/entitle-watch.service',
      'completions/entitle',
      '_entitle',
      'man1/entitle.1.gz',
      ...licences,
    ])
      expect(listing).toContain(part);
  });

  test.each([
    ['x86_64', 'amd64'],
    ['aarch64', 'arm64'],
  ])('the RPM for %s installs the programs of the tarball, and leaves none of them', async (name, architecture) => {
    const [root, tree, file] = [
      scratch(),
      await unpacked(architecture),
      `${PROJECT}/packages/entitled-runc-${version}-1.${name}.rpm`,
    ];
    const rpm = (...words) => must(['rpm', '--root', root, '--dbpath', '/db', ...words]);
    expect(await rpm('-qp', '--qf', '%{ARCH} %{VERSION}', file)).toBe(`${name} ${version}`);
    expect(await rpm('-K', file)).toMatch(/digests OK/);
    for (const script of ['POSTIN', 'PREUN', 'POSTUN'])
      await must(['sh', '-n', '-c', await rpm('-qp', '--qf', `%{${script}}`, file)]);
    await rpm('-i', '--nodeps', '--noscripts', '--ignorearch', file);
    for (const folder of ['bin', 'libexec'])
      await must(['diff', '-r', `${tree}/${folder}`, `${root}/usr/lib/entitled-runc/${folder}`]);
    if (name === 'x86_64') expect(await must([`${root}/usr/bin/entitle`, '--version'])).toContain(version);
    await rpm('-e', '--noscripts', 'entitled-runc');
    expect(await must(['find', root, '-name', '*entitle*'])).toBe('');
  });

  test('it changes no engine by itself, upgrades under running containers, and says on removal what uses it', async () => {
    const host = await freshHost();
    const earlier = `${host.folder}/earlier`;
    cpSync(await releasedBuild(), earlier, { recursive: true });
    cpSync(`${await unpacked('amd64')}/share`, `${earlier}/share`, { recursive: true });
    await buildDeb(`${earlier}.deb`, earlier, { version: '0.1.0', architecture: 'amd64' });

    const settings = host.read('/etc/docker/daemon.json');
    await host.sh('dpkg -i "$0"; entitle --version; dpkg -P entitled-runc', debOf('amd64'));
    expect([host.read('/etc/docker/daemon.json'), await host.sh('find /usr /etc -iname "*entitle*"')]).toEqual([
      settings,
      '',
    ]);

    await host.sh('dpkg -i "$0"', `${earlier}.deb`);
    await host.register();
    const owner = await host.start('');
    const old = await host.start('network.allow=registry.test:443,security.confined', `--network container:${owner}`);
    const asksNew = () => host.start('network.allow=https://registry.test');
    await expect(asksNew()).rejects.toThrow(/is not a destination/);

    expect(await host.sh('dpkg -i "$0"', debOf('amd64'))).toContain(`Refreshed ${LAUNCHER}`);
    await asksNew();
    const fresh = await host.start('network.allow=registry.test:443');
    expect([await host.reaches(old), await host.reaches(fresh), await host.reaches(owner)]).toEqual([
      `${at(10)}\n`,
      `${at(10)}\n`,
      `${at(10)}\n${at(12)}`,
    ]);
    expect(await host.sh(`docker exec --privileged ${old} probe ptrace`)).toBe('ptrace=EPERM');
    expect(await host.sh('entitle doctor')).not.toMatch(/^problem|earlier release/m);
    const tables = `nsenter -n -t $(docker inspect -f {{.State.Pid}} ${owner}) nft list tables`;
    expect(await host.sh(`${tables}; docker rm -f ${old} >/dev/null; echo then; ${tables}`)).toMatch(
      /^table inet entitled\S+\nthen$/,
    );

    const said = await host.sh('dpkg -r entitled-runc');
    expect(said).toMatch(
      new RegExp(`docker, as the runtime entitled-runc.*docker ${fresh.slice(0, 12)}.*entitle uninstall docker`, 's'),
    );
    expect(await host.reaches(fresh)).toBe(`${at(10)}\n`);
    await host.sh(`docker rm -f ${fresh}`);
  });

  test('after an upgrade, doctor names the containers that have a flaw or would be refused, until they are made anew', async () => {
    const host = await freshHost();
    const [old, now] = [await releasedBuild(), await unpacked('amd64')];
    host.write('/srv/required.toml', 'require = ["network.allow=registry.test:443"]');
    await host.sh('mkdir -p /root/.ssh /srv/nosuid; mount -t tmpfs -o nosuid,mode=755 root /srv/nosuid');
    await host.sh(
      'cp -a "$0/." /srv/nosuid; cp -a "$0" /srv/image; mkdir -m 1777 /srv/image/run/lock',
      process.env.TEST_ROOTFS,
    );
    const CASES = {
      overlay: ['security.fs-read-only', '/srv/image'],
      nosuid: ['security.fs-read-only', '/srv/nosuid'],
      names: ['', '/srv/image', bind('/etc/resolv.conf', '/etc/resolv.conf', 'ro')],
      keys: ['host.mounts.safe', '/srv/image', bind('/root/.ssh', '/mnt')],
      sound: ['security.confined,security.fs-write=/run', '/srv/image'],
    };
    for (const [name, [request, path, ...mounts]] of Object.entries(CASES)) {
      const spec = runnable('docker-default', { request, args: ['sleep', '1000'] });
      Object.assign(spec, { root: { path }, mounts: [...spec.mounts, ...mounts] });
      spec.linux.cgroupsPath = `${host.cgroup}/${name}`;
      host.write(`/srv/${name}-bundle/config.json`, JSON.stringify(spec));
    }
    const start = (home, name) =>
      host.sh(
        `runc delete -f ${name}; ${name === 'names' ? 'ENTITLED_RUNC_POLICY=/srv/required.toml' : ''} ${home}/bin/entitled-runc run -d -b /srv/${name}-bundle ${name} >/dev/null 2>&1`,
      );
    const doctor = async () =>
      JSON.parse((await host.run([`${now}/bin/entitle`, 'doctor', '--json'])).stdout)
        .findings.filter(({ area }) => area === 'running')
        .map(({ status, text }) => `${status}: ${text}`);

    for (const name of Object.keys(CASES)) await start(old, name);
    expect((await doctor()).sort()).toEqual([
      expect.stringMatching(/^problem: in an exec into the container nosuid, setuid programs work/),
      expect.stringMatching(/^problem: the container keys would be refused at its next start: .*\/root\/\.ssh/),
      expect.stringMatching(/^problem: the container names has a required network.allow/),
      expect.stringMatching(/^warning: the container overlay has an earlier release's mounts at \/run\/lock/),
    ]);
    await expect(start(now, 'keys')).rejects.toThrow();
    for (const name of ['overlay', 'nosuid', 'names']) await start(now, name);
    expect(await doctor()).toEqual([expect.stringMatching(/^ok: /)]);
  });

  test("the tarball and the installer's image work too, and the watcher starts from them", async () => {
    const host = await freshHost();
    const entitle = `${await unpacked('amd64')}/bin/entitle`;
    await host.register(entitle);
    await host.daemon([entitle, 'watch'], ['sh', '-c', `${entitle} ps --json | grep '"isWatching": true'`]);
    const id = await host.start('security.fs-read-only', '--name web');
    await host.run(['docker', 'exec', id, 'touch', '/etc/new']);
    expect((await host.run([entitle, 'why', '--container', 'web'])).stdout).toContain(
      'stopped by security.fs-read-only',
    );

    await host.sh('docker load -i "$0"', `${PROJECT}/packages/entitled-runc-installer-${version}-amd64.tar`);
    await host.sh(`docker run --rm -v /:/host --pid=host entitled-runc-installer:${version} || :`);
    expect(await host.sh('/opt/entitled-runc/bin/entitle launchers')).toMatch(/^containerd +entitled-runc/m);
  });

  // The packages are compiled by a newer clang than the other tests' probe, and an older verifier may not follow its code.
  test("the package's probe works on the guest's older kernel", async () => {
    const probe = readFileSync(`${await unpacked('amd64')}/libexec/entitle-probe-x64`);
    const said = await boot(
      { '/release/libexec/entitle-probe-x64': probe },
      {
        start: 'entitle watch >/run/log 2>&1 & until grep -q . /run/log; do sleep 1; done; cat /run/log',
        history: `${bundle({ args: ['sh', '-c', 'chown 5 /srv; sleep 2'] })} runc run plain; entitle history plain`,
      },
    );
    expect(said.start).toContain('"watching"');
    expect(said.history).toContain('CAP_CHOWN');
  });

  test("under emulation, arm64's planners write what Node's does but for the filter's processors", async () => {
    const home = await unpacked('arm64');
    const emulated = ['qemu-aarch64', '-L', `${rootPath('build')}/usr/aarch64-linux-gnu`];
    const comparable = (result) =>
      JSON.stringify(result).replace(/(?:\\"SCMP_ARCH_\w+\\",?(?:\\[nt]| )*)+/g, 'ARCHITECTURES');
    expect(await compareWithNode([...emulated, `${home}/bin/entitled-runc`], 40, comparable)).toBeGreaterThan(5);

    const bundle = `${scratch()}/bundle`;
    mkdirSync(bundle);
    await must(['runc', 'spec'], { cwd: bundle });
    const explaining = ['cli', 'explain', '--spec', '-e', 'security.confined', bundle];
    const { linux } = JSON.parse(await must([...emulated, `${home}/libexec/entitled-runc`, ...explaining]));
    expect(linux.seccomp.architectures).toEqual(['SCMP_ARCH_AARCH64', 'SCMP_ARCH_ARM']);
  });
});
