// Audit lists, events, metrics and lost confinement, as an operator meets them.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { kubelet } from '../harness/cri.mjs';
import { IMAGE, startContainerd } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, PROJECT, until } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { userHost } from '../harness/user-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { at, CLIENTS, clientsArchive, startWorld, WITH_DEBIAN, WORLD } from '../world/world.mjs';

const POLICY = '/etc/entitled-runc/policy.toml';
const LOG = '/var/log/audit.jsonl';
const METRICS = '127.0.0.1:9464';
const DROP = 'cp /bin/busybox /tmp/true && /tmp/true secret-argument';

let host;
let watcher;
const entitled = (request) => ['--runtime=entitled-runc', '--annotation', `${REQUEST}=${request}`];
const audited = (list) => ['--annotation', `${AUDIT}=${list}`];
const exec = (name, script) => host.run(['docker', 'exec', name, 'sh', '-c', script]);
const linesOf = (text) =>
  text
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
const eventsOn = async (on, ...args) => linesOf((await on.run([ENTITLE, 'events', '--json', ...args])).stdout);
const eventsOf = (name) => eventsOn(host, name);
const soon = (look) => expect.poll(look, { timeout: 5000, interval: 200 });
const listed = async (name) => {
  const { containers, exitCode } = await host.json('ps');
  return { exitCode, ...containers.find((one) => one.name === name) };
};
const fetching = (url) => [
  process.execPath,
  '--eval',
  'fetch(process.argv[1]).then((reply) => reply.text()).then(console.log)',
  url,
];
const get = (url) => host.must(fetching(url));

async function idle(name, ...flags) {
  await host.docker('run', '-d', '--init', `--name=${name}`, ...flags, CLIENTS, 'sleep', '999');
  onTestFinished(() => host.run(['docker', 'rm', '-f', name]));
}

needing(
  PRIVATE_HOST,
  PROBE,
  WORLD,
  'services',
  'prometheus',
)('the watcher, for an operator', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true, before: startWorld });
    await host.docker('load', '-i', await clientsArchive(host));
    host.write(POLICY, `audit-log = "${LOG}"`);
    watcher = await startWatcher(host, ENTITLE, '--metrics', METRICS);
  });
  afterAll(() => host?.stop());

  test('under plain runc an audit list stops nothing, and each finding reaches every output in five seconds', async () => {
    await idle(
      'web',
      '-e',
      'TOKEN=secret-value',
      ...audited('security.fs-no-new-programs,network.allow=registry.test:443'),
    );
    await exec('web', 'reach registry.test:443');
    expect(await listed('web')).toMatchObject({
      exitCode: 0,
      audit: { findings: 0, lists: [{ quietSeconds: expect.any(Number) }] },
    });
    expect((await exec('web', `${DROP} && reach other.test:443`)).exitCode).toBe(0);
    const shown = () => linesOf(watcher.said()).filter(({ type }) => type === 'finding');
    await soon(() => shown().map(({ use }) => use.subject)).toEqual(
      expect.arrayContaining(['/tmp/true', 'other.test:443']),
    );
    const events = await eventsOf('web');
    expect(events.find(({ use }) => use.subject === '/tmp/true')).toMatchObject({
      ...{ version: 1, type: 'finding', engine: 'docker', workload: 'web', container: 'web', image: 'clients:1' },
      ...{
        entitlements: ['security.fs-no-new-programs'],
        use: { kind: 'program' },
        parent: 'sh',
        uid: 0,
        isFromExec: true,
        count: 1,
      },
    });
    expect(linesOf(host.read(LOG)).flatMap(({ event }) => event ?? [])).toEqual(expect.arrayContaining(events));
    expect(JSON.stringify(events)).not.toContain('secret');
    expect((await listed('web')).audit.findings).toBeGreaterThanOrEqual(2);

    const { audits, outcome, exitCode } = await host.json('why', '--container', 'web');
    expect([outcome, exitCode, audits[0].denials.map(({ tried }) => tried)]).toEqual([
      'finding',
      1,
      expect.arrayContaining(['reach other.test:443', expect.stringContaining('/tmp/true')]),
    ]);
    expect(audits[0].request).toContain('network.allow=other.test:443');
  });

  test('a finding makes an alert fire in Prometheus, with the rules that we ship', async () => {
    const config = {
      global: { scrape_interval: '1s', evaluation_interval: '1s' },
      rule_files: [`${PROJECT}/examples/alerts.yaml`],
      scrape_configs: [{ job_name: 'entitled-runc', static_configs: [{ targets: [METRICS] }] }],
    };
    host.write('/run/prometheus.yaml', JSON.stringify(config));
    const flags = [
      '--config.file=/run/prometheus.yaml',
      '--storage.tsdb.path=/run/tsdb',
      '--web.listen-address=127.0.0.1:9090',
    ];
    await host.daemon(
      [`${rootPath('prometheus')}/bin/prometheus`, ...flags],
      fetching('http://127.0.0.1:9090/-/ready'),
    );
    const firing = async () =>
      JSON.parse(await get('http://127.0.0.1:9090/api/v1/alerts'))
        .data.alerts.filter(({ state, labels }) => state === 'firing' && labels.workload === 'paged')
        .map(({ labels }) => labels.alertname);
    await idle('paged', ...audited('security.fs-no-new-programs'));
    await until('a scrape', async () => (await get('http://127.0.0.1:9090/api/v1/targets')).includes('"health":"up"'));
    expect(await firing()).toEqual([]);
    await exec('paged', DROP);
    await expect.poll(firing, { timeout: 20_000 }).toEqual(['ContainerAuditFinding']);
    const text = await get(`http://${METRICS}/metrics`);
    expect(text).toContain('entitled_runc_findings_total{workload="paged",kind="program",harmless="false"} 1');
    const used = host.read(`${PROJECT}/examples/alerts.yaml`).match(/entitled_runc_\w+/g);
    expect(used.filter((name) => !text.includes(`\n${name}`))).toEqual([]);
  });

  test("the policy's list reaches a container that runs, and an image cannot quieten it", async () => {
    await idle('old', '-e', 'ENTITLED_RUNC_AUDIT=security.fs-write=/srv');
    await exec('old', 'touch /srv/before');
    // Asking for the events has the watcher catch up. It judges a use by the lists of the moment that it hears of it.
    expect(await eventsOf('old')).toEqual([]);
    host.write(POLICY, `audit-log = "${LOG}"\naudit = ["security.fs-read-only"]`);
    onTestFinished(() => host.write(POLICY, `audit-log = "${LOG}"`));
    await until('the policy', async () => (await listed('old')).audit.lists[1]?.quietSeconds !== undefined);
    await exec('old', 'touch /srv/after');
    expect((await eventsOf('old')).map(({ message }) => message)).toEqual([
      'touch was seen to write to /srv/after: security.fs-read-only would stop that',
    ]);
  });

  test('a faulty list stops no container and loosens nothing, and is reported by the watcher, ps and check', async () => {
    const flags = [
      ...entitled('security.fs-read-only'),
      ...audited('security.fs-write=/srv,network.nome,resources.pids=9'),
    ];
    await idle('faulty', ...flags);
    expect((await exec('faulty', 'touch /srv/a')).exitCode).toBe(1);
    const problems = [expect.stringContaining('network.nome'), expect.stringContaining('no history can tell')];
    expect(await listed('faulty')).toMatchObject({ exitCode: 1, audit: { problems } });
    expect((await eventsOf('faulty')).map(({ type }) => type)).toEqual(['warning', 'warning', 'denial']);
    expect(await host.json('check', '--', 'docker', 'run', ...flags, IMAGE)).toMatchObject({
      exitCode: 1,
      mistakes: problems,
    });
  });

  test("the sidecar's refusals are events, and one that is down is counted", async () => {
    await idle('proxied', ...WITH_DEBIAN, ...entitled('network.allow=https://good.shared.test'));
    await exec(
      'proxied',
      'curl -sk https://good.shared.test; curl -sk --connect-to ::good.shared.test: https://evil.shared.test',
    );
    await soon(() => eventsOf('proxied')).toEqual([
      expect.objectContaining({
        type: 'denial',
        program: 'curl',
        use: { kind: 'host', subject: 'https://evil.shared.test' },
      }),
    ]);
    const down = async () => /^entitled_runc_sidecars_down (\d+)/m.exec(await get(`http://${METRICS}/metrics`))[1];
    expect(await down()).toBe('0');
    const pid = await host.docker('inspect', '-f', '{{.State.Pid}}', 'proxied');
    // The sidecar, and the shell that would start it again.
    const own = await host.must(['pgrep', '--ns', pid, '--nslist', 'net', '--full', 'sidecar|ORDERS']);
    await host.must(['kill', '-KILL', ...own.split('\n')]);
    await soon(down).toBe('1');
  });

  test("a flood hides neither another container's event nor a new kind of its own, and is counted", async () => {
    for (const name of ['noisy', 'quiet']) await idle(name, ...audited('security.fs-no-new-programs'));
    const following = host.run(['timeout', '-s', 'INT', '8', 'entitle', 'events', '--follow', '--since', '1s']);
    await Promise.all([exec('noisy', `cd /srv; seq 300 | xargs mkdir; ${DROP}`), exec('quiet', 'mkdir /srv/one')]);
    const events = await eventsOf('noisy');
    const writes = events.filter(({ use }) => use?.kind !== 'program');
    expect([events.length < 30, writes.at(-1).type, writes.reduce((sum, { count }) => sum + count, 0)]).toEqual([
      true,
      'dropped',
      300,
    ]);
    expect((await following).stdout).toMatch(
      /(?=.*finding +quiet: mkdir was seen to create \/srv\/one)(?=.*noisy: .*\/tmp\/true)/s,
    );
  });

  test('the policy can leave allowed execs out of the audit log, and refused ones stay', async () => {
    await idle('checked', ...entitled('security.confined'));
    const execs = () =>
      linesOf(host.read(LOG))
        .filter(({ command }) => command === 'exec')
        .map(({ decision }) => decision);
    const before = execs().length;
    await exec('checked', 'true');
    host.write(POLICY, `audit-log = "${LOG}"\nlog-allowed-execs = false`);
    await exec('checked', 'true');
    await idle('user', '--user=5', ...entitled('security.non-root'));
    await host.run(['docker', 'exec', '--user=0', 'user', 'true']);
    expect(execs().slice(before)).toEqual(['allowed', 'refused']);
  });

  test('a stack that comes up without its override file is an event, until that is mended or accepted', async () => {
    const service = (own) => JSON.stringify({ name: 'shop', services: { web: own } });
    const asking = (request) => service({ runtime: 'entitled-runc', annotations: { [REQUEST]: request } });
    const folder = scratch({
      'base.yaml': service({ image: IMAGE, init: true }),
      'tight.yaml': asking('security.confined'),
      'loose.yaml': asking('security.service'),
    });
    const compose = (files, ...words) =>
      host.docker('compose', ...['base', ...files].flatMap((name) => ['-f', `${folder}/${name}.yaml`]), ...words);
    const up = async (...files) => {
      await compose(files, 'up', '-d');
      const { exitCode, lostConfinement } = await host.json('ps');
      return [exitCode, ...lostConfinement.map(({ workload }) => workload.name)];
    };
    expect([await up('tight'), await up(), await up('tight'), await up('loose')]).toEqual([
      [0],
      [1, 'shop/web'],
      [0],
      [1, 'shop/web'],
    ]);
    expect((await eventsOf('shop')).map(({ type, message }) => `${type}: ${message}`)).toEqual([
      expect.stringMatching(/^unconfined: it started with no entitlements, and earlier had .*security.confined/),
      expect.stringMatching(/^unconfined: it started with looser .* lost security.confined/),
    ]);
    // An answer can be a second old, since Prometheus asks too.
    await soon(() => get(`http://${METRICS}/metrics`)).toMatch(/unconfined_containers{cause="loosened"} 1/);
    await compose([], 'down');
    expect((await host.run(['entitle', 'ps'])).stdout).toContain('entitle accept shop/web');
    await host.must(['entitle', 'accept', 'shop/web']);
    expect([await up('loose'), await up()]).toEqual([[0], [1, 'shop/web']]);
    await host.must(['entitle', 'accept', '--all']);
    expect([await up(), (await host.run(['entitle', 'accept', 'shop/web'])).exitCode]).toEqual([[0], 1]);
    await compose([], 'down');
  });

  test.each([REQUEST, AUDIT])('%s in a label is NOT ENFORCED, and check says so too', async (key) => {
    const flags = ['--runtime=entitled-runc', `--label=${key}=security.fs-read-only`];
    await idle('labelled', ...flags);
    expect(await host.run(['entitle', 'ps'])).toMatchObject({
      exitCode: 1,
      stdout: expect.stringMatching(/labelled .*NOT ENFORCED/),
    });
    expect((await host.json('check', '--', 'docker', 'run', ...flags, IMAGE)).mistakes).toEqual([
      expect.stringContaining('is a label'),
    ]);
  });

  test("Podman's containers are audited too, under crun", async () => {
    await host.must([
      'podman',
      'run',
      '--rm',
      '--name=other',
      `--cgroup-parent=${host.cgroup}`,
      ...audited('security.keep=none'),
      IMAGE,
      'chroot',
      '/',
      'true',
    ]);
    expect(await eventsOf('other')).toMatchObject([{ engine: 'podman', use: { subject: 'CAP_SYS_CHROOT' } }]);
  });

  test('with no watcher, ps and doctor exit 1 for an audit list, a loss is still seen, and why watches by itself', async () => {
    await idle('kept', ...entitled('network.none'));
    await eventsOf('kept');
    await watcher.stop();
    expect([(await host.json('ps')).exitCode, (await host.run(['entitle', 'events'])).exitCode]).toEqual([0, 1]);
    await idle('alone', ...audited('security.fs-read-only'));
    const doctor = (await host.json('doctor')).findings.find(({ area }) => area === 'watcher');
    expect([(await host.json('ps')).exitCode, doctor.status]).toEqual([1, 'problem']);
    await host.docker('exec', '-d', 'alone', 'sh', '-c', 'while sleep 0.2; do mktemp -p /srv; done');
    expect((await host.json('why', '--container', 'alone', '--for', '2s')).audits[0].request).toEqual([
      'security.fs-write=/srv',
    ]);
    await host.docker('rm', '-f', 'kept', 'alone');
    await idle('kept');
    expect(await host.json('ps')).toMatchObject({ exitCode: 1, lostConfinement: [{ workload: { name: 'kept' } }] });
    await host.must(['entitle', 'accept', 'kept']);
  });

  test('--light sees programs, capabilities and destinations by name, and says what it did not see', async () => {
    watcher = await startWatcher(host, ENTITLE, '--light');
    await idle('light', ...WITH_DEBIAN, ...audited('security.fs-no-new-programs'));
    const reaches = ['glibc registry', 'musl other', 'go alias'].map((pair) => `reach-${pair}.test:443`);
    await exec(
      'light',
      `${reaches.join(';')}; reach ${at(16)}:443; curl -sk https://good.shared.test; chroot / true; ${DROP}; mkdir /srv/a`,
    );
    const [{ entries, lacks }] = (await host.json('history', 'light')).histories;
    const subjects = (kind) =>
      [...new Set(entries.filter((one) => one.kind === kind).map(({ subject }) => subject))].sort();
    expect(['destination', 'capability', 'write'].map(subjects)).toEqual([
      [`${at(16)}:443`, 'alias.test:443', 'https://good.shared.test', 'other.test:443', 'registry.test:443'],
      ['CAP_SYS_CHROOT'],
      [],
    ]);
    expect([lacks.join(), (await host.run(['entitle', 'ps'])).stdout]).toEqual(
      Array(2).fill(expect.stringContaining('--light')),
    );
    // This curl is in a volume.
    expect((await eventsOf('light')).map(({ use }) => use.subject)).toEqual(['/usr/bin/curl', '/tmp/true']);

    await idle('held', ...entitled('security.keep=none,network.allow=registry.test:443'));
    await exec('held', `chroot / true; reach registry.test:443 other.test:443 ${at(16)}:443`);
    expect((await eventsOf('held')).map(({ use }) => use.subject)).toEqual(
      expect.arrayContaining(['CAP_SYS_CHROOT', 'other.test', `${at(16)}:443`]),
    );
  });
});

needing(PRIVATE_HOST, PROBE)('audit lists on a node', () => {
  test("a pod needs no RuntimeClass for one, and a container's own list comes first", async () => {
    const node = await privateHost();
    onTestFinished(() => node.stop());
    await startContainerd(node);
    await startWatcher(node);
    const cri = await kubelet(node);
    onTestFinished(() => cri.close());
    const pod = await cri.runPod({
      annotations: { [AUDIT]: 'security.fs-write=/srv', [`${AUDIT}/helper`]: 'security.fs-write=/var' },
    });
    for (const name of ['app', 'helper']) await (await pod.start(name)).exec('mkdir', '/srv/a', '/var/a');
    expect((await eventsOn(node, 'shop')).map(({ pod, use }) => [pod.container, use.subject])).toEqual([
      ['app', '/var/a'],
      ['helper', '/srv/a'],
    ]);
    const { containers } = JSON.parse(await node.must([ENTITLE, 'ps', '--json']));
    expect(containers.flatMap(({ audit }) => audit?.findings ?? [])).toEqual([1, 1]);
  });
});
