// A Quadlet unit is a workload like the others, and its answer is a drop-in that Podman's own generator takes.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

let host;
const entitle = (...words) => host.run(['entitle', ...words], { all: true });
const unitText = (lines) => `[Container]\nImage=${IMAGE}\nPodmanArgs=--cgroup-parent=${host.cgroup}\n${lines}\n`;
const unit = (lines, more) =>
  `${scratch({ 'web.container': unitText(lines), 'web.container.d/empty.conf': '', ...more })}/web.container`;

/** Runs the generator's command as systemd would, less what needs systemd itself. */
async function start(file) {
  const text = await host.must([
    'env',
    `QUADLET_UNIT_DIRS=${file.replace(/[^/]*$/, '')}`,
    '/usr/libexec/podman/quadlet',
    '-dryrun',
  ]);
  const line = /^ExecStart=(.*)/m
    .exec(text)[1]
    .replace(/ --(?:cidfile|cgroups|sdnotify)=\S+/g, '')
    .replaceAll('%N', 'web')
    .replaceAll('\\x20', ' ');
  onTestFinished(() => host.run(['podman', 'rm', '-f', '-t0', 'systemd-web']));
  await host.must(['sh', '-c', line]);
  return (...command) => host.run(['podman', 'exec', 'systemd-web', ...command], { all: true });
}

async function hardened(file, ...flags) {
  const { stdout, all, exitCode } = await entitle('suggest', ...flags, file);
  expect(exitCode, all).toBe(0);
  host.write(`${file}.d/hardened.conf`, `${stdout}\n`);
  return stdout;
}

const SERVICE = 'Exec=sh -c "mkdir -p /var/site && exec httpd -f -p 8080 -h /etc"\nExposeHostPort=8080\nRunInit=true';

needing(PRIVATE_HOST, PROBE)('a Quadlet unit', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true });
  });
  afterAll(() => host?.stop());

  test("gets an answer that confines its container, from that unit's history", async () => {
    const watcher = await startWatcher(host);
    onTestFinished(() => watcher.stop());
    const file = unit(`${SERVICE}\nGlobalArgs=--runtime=runc`);
    const open = await start(file);
    expect((await open('sh', '-c', 'touch /bin/open && rm /bin/open; chroot / true')).exitCode).toBe(0);
    const answer = await hardened(file);
    expect(answer).toMatch(/^PodmanArgs=--runtime=entitled-runc\nAnnotation=.*,\\\n.*sys_chroot/ms);
    await host.must(['podman', 'rm', '-f', '-t0', 'systemd-web']);
    const held = await start(file);
    expect((await held('touch', '/etc/new')).all).toMatch(/Read-only/);
    expect((await held('chroot', '/', 'true')).exitCode).toBe(0);
    expect((await entitle('explain', file)).all).toMatch(/security\.fs-write=\/var/);
  });

  test('gets plain settings, in place of its own where they differ', async () => {
    const file = unit(`${SERVICE}\nAddCapability=mknod\nPodmanArgs=--cap-add=net_raw --hostname=kept`);
    const capabilities = async (exec) =>
      Number.parseInt(/CapBnd:\s*(\w+)/.exec((await exec('cat', '/proc/self/status')).all)[1], 16) & 0x8002000;
    expect(await capabilities(await start(file))).toBe(0x8002000);
    expect(await hardened(file, '--plain', '--no-history')).toMatch(/^ReadOnly=true$/m);
    await host.must(['podman', 'rm', '-f', '-t0', 'systemd-web']);
    const held = await start(file);
    expect([await capabilities(held), (await held('hostname')).stdout, (await held('touch', '/etc/new')).all]).toEqual([
      0,
      'kept',
      expect.stringMatching(/Read-only/),
    ]);
  });

  test('is read with its drop-ins, specifiers and variables, by why', async () => {
    const file = unit(`Exec=mkdir "/%N 100%% é \${WORD}"\n[Service]\nEnvironment="WORD=a b"`, {
      'web.container.d/a.conf': `[Container]\r\nPodmanArgs=--runtime=entitled-runc\r\nAnnotation=${REQUEST}=security.fs-read-only\r\n`,
      'broken.container': '[Container]\nNonsense=1\n',
    });
    expect((await entitle('why', file)).all).toContain(
      'mkdir could not create /web 100% é a b: stopped by security.fs-read-only',
    );
  });

  test('is reported by check if it asks without the runtime', async () => {
    const asking = `Annotation=${REQUEST}=security.confined`;
    const [lacking, whole] = [
      await entitle('check', unit(asking)),
      await entitle('check', unit(`${asking}\nGlobalArgs=--runtime=entitled-runc`)),
    ];
    expect([lacking.exitCode, lacking.all]).toEqual([
      1,
      expect.stringMatching(/problem: its Annotation confines nothing without the runtime/),
    ]);
    expect(whole.all).not.toContain('problem:');
  });

  test("is refused in the generator's words if it has a mistake", async () => {
    expect((await entitle('check', unit('Imgae=x'))).all).toMatch(/makes no service of .*unsupported key 'Imgae'/);
  });
});
