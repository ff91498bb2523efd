// A trial changes nothing that is real, and is still the user's workload.
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { until } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { userHost } from '../harness/user-host.mjs';

let host;
const sh = (script) => [IMAGE, 'sh', '-ec', script];
const runOf = (engine) => [engine, 'run', ...(engine === 'podman' ? ['--cgroup-parent', host.cgroup] : [])];

/** Runs entitle, and holds it to leaving everything as it was. */
async function harmlessly(args, { folder = scratch(), before = [] } = {}) {
  const found = await host.belongings(folder);
  const words = ['env', 'TMPDIR=/var/tmp', ...before, 'entitle', args[0], '--json', ...args.slice(1)];
  const { stdout, stderr, exitCode } = await host.run(words);
  expect(await host.belongings(folder), stderr).toBe(found);
  return { exitCode, stderr, ...JSON.parse(stdout || '{}') };
}

/** One trial, whose script must pass. Returns its notes. */
async function passes(workload, options) {
  const result = await harmlessly(['why', '-e', 'resources.pids=500', '--timeout=20', ...workload], options);
  const [account] = result.workloads ?? [result];
  expect([result.error, account.failure], result.stderr).toEqual([undefined, null]);
  return account.notes.join('\n');
}

const stack = (document, files) => `${scratch({ 'compose.yaml': JSON.stringify(document), ...files })}/compose.yaml`;
const DENY_MKDIR = JSON.stringify({
  defaultAction: 'SCMP_ACT_ALLOW',
  syscalls: [{ names: ['mkdir', 'mkdirat'], action: 'SCMP_ACT_ERRNO' }],
});
const NO_MKDIR = 'if mkdir /made; then exit 1; fi';

/** Asks the engine to remove the bystander, and passes if the engine refuses. */
const REMOVE = 'probe engine:/info | grep 200; probe remove:bystander | grep 403';

needing(PRIVATE_HOST, 'new-clients')('a trial', () => {
  beforeAll(async () => {
    host = await userHost({ withPodman: true });
    await host.useNewClients();
    for (const engine of ['docker', 'podman'])
      await host.must([...runOf(engine), '-d', '--name=bystander', '--ipc=shareable', '--stop-signal=KILL', IMAGE]);
  });
  afterAll(() => host?.stop());

  describe.each(['docker', 'podman'])('under %s', (engine) => {
    const real = (...args) => host.must([...runOf(engine), ...args]);
    const trial = (flags, script, options) => passes(['--', ...runOf(engine), ...flags, ...sh(script)], options);

    test('shares no namespace with a real container or the host', async () => {
      const links = 'for type in ipc pid net uts; do readlink /proc/self/ns/$type; done';
      const theirs = `${await host.must([engine, 'exec', 'bystander', 'sh', '-c', links])}\n${await host.must(['sh', '-c', links])}`;
      const script = `echo x >/dev/shm/mark; ${links} | while read -r own; do case "${theirs}" in *"$own"*) exit 1; esac; done`;
      for (const mode of ['container:bystander', 'host']) {
        const notes = await trial([`--ipc=${mode}`, `--pid=${mode}`, `--network=${mode}`, '--uts=host'], script);
        expect(notes).toMatch(/--network=.*--ipc=.*--pid=.*--uts=host, which would share a namespace/);
      }
      expect(await host.must([engine, 'exec', 'bystander', 'ls', '/dev/shm'])).toBe('');
    });

    test('leaves a lent volume, even one that began as an anonymous one', async () => {
      const id = await real('-d', '-v', '/data', ...sh('echo precious >/data/file'));
      await host.must([engine, 'wait', id]);
      const volume = await host.must([engine, 'inspect', '-f', '{{(index .Mounts 0).Name}}', id]);
      await host.must([engine, 'rm', id]);
      await trial(['-v', `${volume}:/data:ro`], 'grep precious /data/file');
    });

    test('makes no real volume or folder, and fills none', async () => {
      const folder = scratch({ 'media/film': 'film' });
      await host.must([engine, 'volume', 'create', 'empty']);
      const bound = `type=volume,src=media,dst=/media,volume-opt=type=none,volume-opt=o=bind,volume-opt=device=${folder}/media`;
      const missing = ['-v', 'absent:/absent:ro', '-v', `${folder}/absent:/gone:ro`, '-v', 'empty:/var:ro'];
      await trial(['--mount', `${bound},readonly`, ...missing], 'grep film /media/film', { folder });
      await trial(['--mount', bound], 'grep film /media/film; rm /media/film', { folder });
    });

    test("writes to a copy of a host's folder, which has its owners and modes", async () => {
      const folder = scratch({ 'own/sub/file': 'kept' });
      await host.must(['sh', '-c', 'chown -R 70:71 "$0"; chmod 750 "$0"', `${folder}/own`]);
      const script = 'test "$(stat -c %u:%g:%a /own /own/sub/file | xargs)" = "70:71:750 70:71:644"; rm -r /own/sub';
      await trial(['-v', `${folder}/own:/own`], script, { folder });
    });

    test('cannot reach a socket or a writable mount, by itself or in a read-only folder', async () => {
      const folder = scratch({ 'below/.keep': '' });
      await host.must(['mount', '-t', 'tmpfs', 'below', `${folder}/below`]);
      await host.must([
        'node',
        '-e',
        'require("net").createServer().listen(process.argv[1], () => process.exit())',
        `${folder}/app.sock`,
      ]);
      await host.must(['mkfifo', `${folder}/pipe`]);
      try {
        const notes = await trial(
          ['-v', `${folder}:/lent:ro`, '-v', `${folder}/pipe:/pipe`],
          'test ! -S /lent/app.sock; test ! -p /lent/pipe; test ! -e /pipe; touch /lent/below/x || :',
          { folder },
        );
        expect(notes).toMatch(/without .*\/lent\/pipe.*real program/);
      } finally {
        await host.must(['umount', `${folder}/below`]);
      }
    });

    test("has its host name and its volume's subpath, and none of its image's labels", async () => {
      await real('--name=base', '-v', 'tenants:/v', ...sh('mkdir /v/mine /v/theirs; touch /v/mine/own'));
      await host.must([
        engine,
        'commit',
        '-c',
        'LABEL traefik.enable=true',
        '-c',
        'VOLUME /state',
        'base',
        'localhost/labelled',
      ]);
      const subpath = `type=volume,src=tenants,dst=/v,readonly,${engine === 'docker' ? 'volume-' : ''}subpath=mine`;
      const flags = [
        '--hostname=rabbit',
        '--mount',
        subpath,
        '-e',
        'VIRTUAL_HOST=shop.test',
        '-v',
        `${scratch()}:/copied`,
      ];
      const script = 'test "$(hostname):$(ls /v):$VIRTUAL_HOST" = rabbit:own:; sleep 2';
      const found = await host.belongings();
      const running = host.json(
        'why',
        '-e',
        'resources.pids=500',
        '--',
        ...runOf(engine),
        ...flags,
        'localhost/labelled',
        'sh',
        '-ec',
        script,
      );
      const having = (label) => host.must([engine, 'ps', '-q', '--filter', `label=${label}`]);
      await until('the trial', () => having('io.entitled-runc.trial'));
      expect(await having('traefik.enable=true')).toBe('');
      expect([(await running).failure, await host.belongings()]).toEqual([null, found]);

      await host.must([engine, 'create', '--name=tenant', '--mount', subpath, IMAGE]);
      expect((await host.run(['entitle', 'check', '--container', 'tenant'])).stdout).toContain('subpath=mine');
      await host.must([engine, 'rm', 'tenant']);
    });

    test('leaves nothing after a failure, a refusal by the engine, or Ctrl-C at any moment', async () => {
      const folder = scratch({ kept: 'kept' });
      const command = ['--', ...runOf(engine), '-v', `${folder}:/own`, '-v', 'named:/named', '-v', '/anonymous'];
      const failed = await harmlessly(['suggest', ...command, ...sh('rm /own/kept; exit 3')], { folder });
      expect(failed.error).toMatch(/exited 3/);
      expect((await harmlessly(['suggest', ...command, '--memory=1k', '--cpus=x', IMAGE], { folder })).error).toMatch(
        /create" failed/,
      );
      for (const seconds of ['1.5', '2.5', '4']) {
        const before = ['timeout', '--preserve-status', '-s', 'INT', seconds];
        expect((await harmlessly(['suggest', '--check=false', ...command, IMAGE], { folder, before })).exitCode).toBe(
          130,
        );
      }
    });
  });

  test('starts no container that podman run --requires names', async () => {
    await host.must(['podman', 'create', '--cgroup-parent', host.cgroup, '--name=stopped', IMAGE]);
    expect(await passes(['--', ...runOf('podman'), '--requires=stopped', ...sh(':')])).toContain('without --requires');
  });

  test("is checked as the engine made it, and does not start with a mount or a namespace from the engine's defaults", async () => {
    const folder = scratch();
    for (const [setting, breach] of [
      [`volumes = ["${folder}:/always"]`, `${folder} writable at /always`],
      ['ipcns = "host"', 'a shared IPC namespace (host)'],
    ]) {
      const before = [`CONTAINERS_CONF_OVERRIDE=${scratch({ conf: `[containers]\n${setting}\n` })}/conf`];
      const { error } = await harmlessly(['why', '--', ...runOf('podman'), ...sh('touch /always/mark')], {
        folder,
        before,
      });
      expect(error).toContain(`the engine gave the trial ${breach}, so it was not started`);
    }
  });

  test('refuses by name a flag that it does not know, before anything runs', async () => {
    const client = `#!/bin/sh
      case "$*" in 'run --help') /usr/bin/docker "$@"; echo '      --new-thing string   What next year brings';; *) echo "$*" >>"$0.calls"; exit 1; esac`;
    const folder = scratch({ docker: client, 'docker.calls': '' });
    const { error } = await harmlessly(['suggest', '--', `${folder}/docker`, 'run', '--new-thing=1', IMAGE], {
      folder,
    });
    expect(error).toMatch(/^trials do not know --new-thing/);
  });

  test("does not answer for a live container's host name", async () => {
    await host.docker('network', 'create', 'shop');
    const flags = ['--network=shop', '--hostname=db'];
    await passes(['--', 'docker', 'run', ...flags, ...sh('test $(hostname) = db')]);
    await host.docker('run', '-d', '--stop-signal=KILL', ...flags, IMAGE);
    expect(await passes(['--', 'docker', 'run', ...flags, ...sh('test $(hostname) != db')])).toContain('--hostname=db');
  });

  test("changes nothing through the engine's socket, however the workload gets it", async () => {
    await passes(['--', 'docker', 'run', '--use-api-socket', ...sh(REMOVE)]);
    const app = { image: IMAGE, use_api_socket: true, command: ['sh', '-ec', REMOVE] };
    const depends_on = { app: { condition: 'service_completed_successfully' } };
    await passes([stack({ services: { app, user: { image: IMAGE, command: ['true'], depends_on } } })]);
  });

  test("never calls a service's provider", async () => {
    const folder = scratch({ cloud: '#!/bin/sh\necho "$*" >>"$0.calls"\n' });
    const app = { image: IMAGE, command: ['true'], depends_on: ['db'] };
    const file = stack({ services: { app, db: { provider: { type: 'cloud', options: { name: 'production' } } } } });
    const before = [`PATH=${folder}:/usr/local/bin:/usr/sbin:/usr/bin`];
    expect(await passes([file], { folder, before })).toContain('without db.provider');
  });

  test("of a service has its seccomp profile, its hooks, its inline config and its dependency's namespace", async () => {
    const app = {
      image: IMAGE,
      user: '1001',
      network_mode: 'service:peer',
      security_opt: ['seccomp=./profile.json'],
      volumes: ['data:/data'],
      configs: ['greeting'],
      post_start: [{ command: ['chown', '1001', '/data'], user: 'root' }],
      command: [
        'sh',
        '-ec',
        'grep hello /greeting; until touch /data/x; do sleep 0.1; done; if mkdir /data/d; then exit 1; fi',
      ],
    };
    const peer = { image: IMAGE, init: true };
    const document = { services: { app, peer }, volumes: { data: {} }, configs: { greeting: { content: 'hello' } } };
    const file = stack(document, { 'profile.json': DENY_MKDIR });
    await passes([file, '--service=app']);

    const interrupted = await harmlessly(['suggest', file, '--service=app'], {
      before: ['timeout', '--preserve-status', '-s', 'INT', '4'],
    });
    expect(interrupted.exitCode).toBe(130);
    writeFileSync(file.replace('compose.yaml', 'profile.json'), '{"defaultAction": "nonsense"}');
    const { workloads, error } = await harmlessly(['why', file, '--service=app']);
    expect(error ?? workloads[0].failure).toMatch(/^[^\n]*nonsense[^\n]*$/);
  });

  test('of a container has the seccomp profile that Docker keeps inline, and so has the command that is printed', async () => {
    const profile = `${scratch({ 'profile.json': DENY_MKDIR })}/profile.json`;
    await host.docker(
      'run',
      '--name=filtered',
      '--hostname=kept',
      `--security-opt=seccomp=${profile}`,
      ...sh(`test $(hostname) = kept; ${NO_MKDIR}`),
    );
    const { answer, stderr } = await harmlessly(['suggest', '--container=filtered']);
    await host.docker('rm', 'filtered');
    expect((await host.run(['sh', '-c', answer])).exitCode, `${answer}${stderr}`).toBe(0);
    expect([await host.docker('wait', 'filtered'), await host.docker('inspect', 'filtered')]).toEqual([
      '0',
      expect.stringContaining('mkdirat'),
    ]);
  });
});
