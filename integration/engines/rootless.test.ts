// Rootless engines: registering with a user's own Docker, the audit log, and root's watcher.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE, imageArchive, ordinaryUser, ownFeatures, preparePodman } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { ENTITLE, until } from '../harness/programs.mjs';
import { AUDIT, REQUEST } from '../harness/specs.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

const [ROOT_LOG, OWN] = ['/var/log/entitled.jsonl', '/home/user/.local/state/entitled-runc'];
const SOCKET = 'DOCKER_HOST=unix:///run/user/1500/docker.sock';

/** As RootlessKit starts it: in a user namespace, with a /run of its own. */
const DOCKERD = `mount --bind /run/user /mnt; mount -t tmpfs run /run; mkdir /run/user; mount --move /mnt /run/user
  ROOTLESSKIT_STATE_DIR=$XDG_RUNTIME_DIR/rootlesskit exec dockerd --bridge=none --iptables=false --ip6tables=false --storage-driver=vfs`;

let host;
let user;
let watcher;
const asUser = (...command) => host.run([...user, SOCKET, ...command], { all: true });
const mustAsUser = (...command) => host.must([...user, SOCKET, ...command]);
const asRoot = (...words) => host.run([ENTITLE, ...words], { all: true });

/** The host has no systemd, so this gives a process the cgroup that systemd would have. */
const giveCgroup = (pid, id) =>
  host.must([
    'sh',
    '-ec',
    `top=/sys/fs/cgroup; [ -e $top/cgroup.controllers ] || top=$top/pids
    folder=$top${host.cgroup}/user.slice/user-1500.slice/user@1500.service/user.slice/libpod-$1.scope
    mkdir -p $folder; echo $0 >$folder/cgroup.procs`,
    pid,
    id,
  ]);

async function inPodman(name, request, script, ...flags) {
  const own = [
    '--runtime=entitled-runc',
    '--network=none',
    `--name=${name}`,
    '--annotation',
    `${REQUEST}=${request}`,
    ...flags,
  ];
  const id = await mustAsUser('podman', 'create', ...own, IMAGE, 'sh', '-c', script);
  await mustAsUser('podman', 'init', id);
  await giveCgroup(await mustAsUser('podman', 'inspect', '-f', '{{.State.Pid}}', id), id);
  await mustAsUser('podman', 'start', id);
  return id;
}

needing(PRIVATE_HOST, PROBE)('rootless engines', () => {
  beforeAll(async () => {
    host = await privateHost();
    host.write('/etc/entitled-runc/policy.toml', `audit-log = "${ROOT_LOG}"\nrequire = ["resources.open-files=900"]`);
    await preparePodman(host, () => host.must([ENTITLE, 'install', 'podman']));
    user = await ordinaryUser(host);
    const archive = await imageArchive(host);
    await mustAsUser('podman', 'load', '-i', archive);
    // The daemon looks for RootlessKit's proxy and API, and needs them only for a published port.
    await host.must(['ln', '-s', '/bin/false', '/usr/local/bin/rootlesskit-docker-proxy']);
    const api = `http.createServer((_, to) => to.end('{"networkDriver":{},"portDriver":{"driver":"none"}}')).listen('/run/user/1500/rootlesskit/api.sock')`;
    await mustAsUser('mkdir', '/run/user/1500/rootlesskit');
    await host.daemon([...user, 'node', '-e', api], ['test', '-e', '/run/user/1500/rootlesskit/api.sock']);
    await mustAsUser(
      'sh',
      '-c',
      'mkdir -p .config/docker; echo "$0" >.config/docker/daemon.json',
      JSON.stringify({ ...ownFeatures() }),
    );
    const unshare = ['unshare', '--map-root-user', '--map-auto', '--mount', '--net', '--propagation=slave'];
    await host.daemon([...user, ...unshare, 'sh', '-ec', DOCKERD], [...user, SOCKET, 'docker', 'version']);
    await mustAsUser('docker', 'load', '-i', archive);
    watcher = await startWatcher(host);
  });
  afterAll(() => host?.stop());

  test("root's install writes nothing for a daemon that would not read it", async () => {
    const viaSocket = await host.run(['env', SOCKET, ENTITLE, 'install', 'docker'], { all: true });
    const remote = await host.run(['env', 'DOCKER_HOST=tcp://127.0.0.1:1', ENTITLE, 'install', 'docker'], {
      all: true,
    });
    expect([(await asRoot('install', 'docker')).all, viaSocket.all, remote.all]).toEqual(
      [
        /only Docker that runs here is rootless.*uid 1500, without sudo/,
        /talks to a rootless daemon/,
        /does not read this machine's files/,
      ].map((text) => expect.stringMatching(text)),
    );
    host.write('/snap/bin/docker', '#!/bin/sh\nexit 1\n', 0o755);
    expect(
      (await host.run(['env', 'PATH=/snap/bin:/usr/local/bin:/usr/bin', ENTITLE, 'install', 'docker'])).stderr,
    ).toMatch(/is the snap/);
    expect((await host.run(['test', '-e', '/etc/docker'])).failed).toBe(true);
  });

  test("a user's install configures their own Docker, which then holds every container to the policy", async () => {
    const limit = () => mustAsUser('docker', 'run', '--rm', '--network=none', IMAGE, 'sh', '-c', 'ulimit -Hn');
    expect(await limit()).not.toBe('900');
    expect(await mustAsUser(ENTITLE, 'install', 'docker', '--default')).toMatch(
      /Wrote \/home\/user\/.config\/docker\/daemon.json.*systemctl --user/s,
    );
    await host.must(['sh', '-c', 'kill -HUP $(cat /run/user/1500/docker.pid)']);
    await until(
      'the runtime',
      async () => (await mustAsUser('docker', 'info', '-f', '{{.DefaultRuntime}}')) === 'entitled-runc',
    );
    expect(await limit()).toBe('900');
    expect(host.read(`${OWN}/audit.jsonl`)).toContain('resources.open-files=900');
    expect((await asUser(ENTITLE, 'doctor')).all).toMatch(/docker.*a real container .* was held to/);
  });

  test("a user's calls go to their own audit log, and root's stays root's", async () => {
    await host.must([
      'podman',
      '--runtime=entitled-runc',
      'run',
      '--rm',
      '--cgroups=disabled',
      '--network=none',
      IMAGE,
      'true',
    ]);
    const id = await inPodman('logged', 'security.confined', 'true');
    expect([host.read(`${OWN}/audit.jsonl`).includes(id), host.read(ROOT_LOG).includes(id)]).toEqual([true, false]);
    for (const script of [`cat ${ROOT_LOG}`, `echo >>${ROOT_LOG}`])
      expect((await asUser('sh', '-c', script)).all).toMatch(/Permission denied/);
  });

  test("root's watcher gives a user's container a history, findings and events, which only that user and root see", async () => {
    await host.must(['podman', 'run', '-d', '--name=roots', '--network=none', '--cgroup-parent', host.cgroup, IMAGE]);
    const audit = ['--init', '--health-cmd=pidof httpd', '--annotation', `${AUDIT}=security.keep=none`];
    await inPodman(
      'own',
      'security.fs-write=/var',
      'mkdir /var/made /etc/refused; chroot / true; exec httpd -f -p 8080',
      ...audit,
    );
    const events = /denial +own: mkdir could not create \/etc\/refused: .*\(uid 0/;
    await expect.poll(async () => (await asUser(ENTITLE, 'events')).all, { timeout: 20_000 }).toMatch(events);
    await expect
      .poll(async () => (await asRoot('events')).all, { timeout: 20_000 })
      .toMatch(/finding +\(rootless, user 1500\) own: chroot/);
    expect((await asUser(ENTITLE, 'why', '--container', 'own')).all).toMatch(
      /could not create \/etc\/refused.*The history covers/s,
    );
    const namesIn = ({ stdout }) => JSON.parse(stdout).histories.map(({ workload }) => workload.name);
    const [theirs, roots] = [
      namesIn(await asUser(ENTITLE, 'history', '--json')),
      namesIn(await asRoot('history', '--json')),
    ];
    expect([theirs.includes('own'), theirs.includes('roots'), roots.includes('own'), roots.includes('roots')]).toEqual([
      true,
      false,
      false,
      true,
    ]);
    const answer = JSON.parse(
      (await asUser(ENTITLE, 'suggest', '--json', '--timeout=20', '--container', 'own')).stdout,
    );
    expect([answer.history?.covers, answer.entitlements?.join()], answer.error).toEqual([
      expect.stringMatching(/1 start/),
      expect.stringContaining('sys_chroot'),
    ]);
    expect(host.read(ROOT_LOG)).not.toContain('/etc/refused');

    await host.must(['useradd', '--create-home', '--uid', '1501', 'other']);
    const other = ['setpriv', '--reuid=1501', '--regid=1501', '--clear-groups', 'env', 'HOME=/home/user'];
    for (const command of ['history', 'events'])
      expect((await host.run([...other, ENTITLE, command])).stderr).toMatch(/only root can read/);
  });

  test("a process of root's in a user's cgroup is not shown to that user", async () => {
    const id = await mustAsUser('podman', 'inspect', '-f', '{{.Id}}', 'own');
    const script = 'echo $$ >/run/pid; until [ -e /run/go ]; do sleep 0.1; done; mkdir /roots-secret';
    const ended = host.must(['unshare', '--mount', 'sh', '-c', script]);
    await giveCgroup(await until('the process', () => host.must(['cat', '/run/pid']).catch(() => '')), id);
    host.write('/run/go', '');
    await ended;
    await expect
      .poll(async () => JSON.parse((await asUser(ENTITLE, 'history', 'own', '--json')).stdout).histories[0].lost)
      .toBeGreaterThan(0);
    expect((await asUser(ENTITLE, 'history', 'own')).all).not.toContain('roots-secret');
  });

  test("a user's links and stopped part reach nothing of root's, and hold nobody up", async () => {
    const part = await host.must(['pgrep', '--parent', watcher.pid, '--uid', '1500']);
    await mustAsUser('kill', '-STOP', part);
    expect((await asRoot('history')).all).not.toMatch(/No watcher|does not answer/);
    await mustAsUser('sh', '-ec', `kill -KILL ${part}; rm -r ${OWN}/history; ln -s /etc/entitled-runc ${OWN}/history`);
    await inPodman('linked', 'security.fs-read-only', 'while :; do touch /x; sleep 0.2; done');
    await until('the second failure', () => watcher.said().split('has ended').length > 2);
    expect(await host.must(['sh', '-c', 'stat -c %a /etc/entitled-runc; ls /etc/entitled-runc'])).toBe(
      '755\npolicy.toml',
    );
    await mustAsUser('rm', `${OWN}/history`);
    await expect
      .poll(async () => (await asRoot('events', 'linked')).all, { timeout: 20_000 })
      .toMatch(/could not create \/x/);
  });
});
