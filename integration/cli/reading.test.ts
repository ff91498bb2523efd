// The commands that only read: list, explain, check, completion and apparmor render.
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { BIN, ENTITLE, must, PATH, PROJECT, run, standIn } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind, REQUEST, runnable } from '../harness/specs.mjs';

function entitle(args, { spec = runnable('docker-default'), policy = '', ...options } = {}) {
  const cwd = scratch({ 'policy.toml': policy, 'bundle/config.json': JSON.stringify(spec) });
  return Object.assign(
    run([ENTITLE, ...args], { cwd, env: { ENTITLED_RUNC_POLICY: `${cwd}/policy.toml` }, ...options }),
    { folder: `${cwd}/bundle` },
  );
}
const json = async (args, options) => JSON.parse((await entitle([...args, '--json'], options)).stdout);

describe('entitle', () => {
  const APPARMOR = ['render', 'load', 'unload', 'status', 'prune', 'denials'].map((name) => `apparmor ${name}`);
  test.each([
    'list',
    'explain',
    'check',
    'suggest',
    'why',
    'ps',
    'revert',
    'install',
    'uninstall',
    'doctor',
    'completion',
    ...APPARMOR,
  ])('%s has --json and an example', async (command) => {
    expect(await entitle([...command.split(' '), '--help'])).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(/--json.*Example:\n/s),
    });
  });

  test.each([
    '',
    'lst',
    'explain',
    'explain nowhere',
    'explain bundle --container x',
    'check bundle --format xml',
    'why',
    'why --image a --container b',
    'check -- ls -l',
    'check bundle --service web',
    'install runc',
    'suggest bundle --timeout soon',
  ])('exits 2 for "%s"', async (line) => {
    expect(await entitle(line.split(' ').filter(Boolean))).toMatchObject({
      exitCode: 2,
      stdout: '',
      stderr: expect.not.stringMatching(/\n\s+at /),
    });
  });

  test("lists the catalogue with the host's own entries and what its policy allows", async () => {
    const policy = readFileSync(`${PROJECT}/examples/policy.toml`, 'utf8');
    const byName = Object.fromEntries(
      (await json(['list'], { policy })).entitlements.map((entry) => [entry.name, entry]),
    );
    expect(byName).toMatchObject({
      'network.user': { kind: 'restriction', default: true },
      'network.proxy': { kind: 'grant', allowed: true },
      'network.admin': { kind: 'grant', allowed: false },
      'acme.web': { kind: 'grant', allowed: true, does: expect.arrayContaining(['forbids CAP_MKNOD']) },
    });
    expect((await entitle(['list', 'resources.memory=1G'])).stdout).toContain('limits memory to 1 GiB at most');
  });

  test('explains each change under its entitlement, and writes nothing', async () => {
    const running = entitle(['explain', './bundle', '-e', 'resources.memory=256M,security.keep=kill']);
    expect((await running).stdout).toMatch(
      /^resources.memory=256M \(from the annotation\)\n {2}- limits memory to 256 MiB/,
    );
    expect(readdirSync(running.folder)).toEqual(['config.json']);
  });

  test('explains where each entitlement came from, and prints the spec, also from stdin', async () => {
    const spec = runnable('runc-default', { request: 'network.none' });
    spec.process.env.push('ENTITLED_RUNC_ENTITLEMENTS=resources.pids=9');
    const policy = 'defaults = ["security.confined"]\nrequire = ["host.mounts.safe"]';
    const { entitlements } = await json(['explain', 'bundle/config.json'], { spec, policy });
    expect(entitlements.map(({ source }) => source)).toEqual(['required', 'annotation', 'environment', 'default']);
    expect(
      JSON.parse((await entitle(['explain', '-', '--spec'], { input: JSON.stringify(spec) })).stdout).linux.resources
        .pids,
    ).toEqual({ limit: 9 });
    expect(await entitle(['explain', 'bundle', '-e', 'debug'])).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining('allow = ["debug"]'),
    });
  });

  test('checks every rule, and its annotation mends what it says', async () => {
    const spec = runnable('docker-privileged', { request: 'security.memory-lock,resources.open-files=64' });
    spec.linux.namespaces = [{ type: 'mount' }];
    // Only root could make added devices read-only, and this test runs for anyone.
    delete spec.linux.devices;
    spec.mounts.push(bind('/etc', '/outside', 'rshared'), bind('/var/run/docker.sock', '/var/run/docker.sock'));
    const policy = 'allow = ["*"]';
    const before = await json(['check', 'bundle'], { spec, policy });
    const ids = ({ findings }) => findings.map(({ id }) => id).filter((id) => id !== 'no-apparmor');
    const sarif = JSON.parse((await entitle(['check', 'bundle', '--format', 'sarif'], { spec, policy })).stdout)
      .runs[0];
    expect(ids(before)).toEqual(ids({ findings: sarif.tool.driver.rules }));
    expect(sarif.results.map(({ ruleId }) => ruleId)).toEqual(before.findings.map(({ id }) => id));
    expect(await entitle(['check', 'bundle'], { spec, policy })).toMatchObject({
      exitCode: 1,
      stdout: expect.stringMatching(new RegExp(`"${REQUEST}": "${before.annotation}"$`)),
    });
    expect(before.entitlements).toContain('resources.open-files=64');

    spec.annotations[REQUEST] = before.annotation;
    expect(ids(await json(['check', 'bundle'], { spec, policy }))).toEqual([
      'root-user',
      'sensitive-mount',
      'host-ipc',
      'host-uts',
    ]);
  });

  test('check says what its advice may stop, and offers an image that starts as root the level that lets it change user', async () => {
    const { stdout } = await entitle(['check', 'bundle']);
    expect(stdout).toMatch(
      /"entitle suggest" finds.*security.fs-read-only: Writing anywhere else.*security.service"$/s,
    );
  });

  test('explain says when a denial cancels part of a grant', async () => {
    const policy = 'allow = ["*"]\n[entitlement."acme.calm"]\ndeny-syscalls = ["ptrace"]';
    const cancelled = async (request) => (await json(['explain', 'bundle', '-e', request], { policy })).cancelled;
    expect(await cancelled('debug,acme.calm')).toEqual([
      { grant: 'debug', by: 'acme.calm', text: 'ptrace stays blocked' },
    ]);
    expect(await cancelled('debug,network.user')).toEqual([]);
    expect(
      (await entitle(['explain', 'bundle', '-e', 'host.devices.admin,resources.pids=9'], { policy })).stdout,
    ).toContain('is partly cancelled by resources.pids=9: /sys/fs/cgroup stays read-only');
  });

  test('offers a name only when it is near', async () => {
    const said = async (name) => (await entitle(['list', name])).stderr;
    expect([await said('acme.web'), await said('netwrok.user')]).toEqual([
      expect.not.stringContaining('Did you mean'),
      expect.stringContaining('Did you mean network.user?'),
    ]);
  });

  test('finds nothing in a tight spec', async () => {
    const spec = runnable('docker-default', {
      uid: 1000,
      request: 'security.confined,security.fs-read-only,resources.memory=1G,resources.pids=9',
    });
    expect((await entitle(['check', 'bundle'], { spec })).exitCode).toBe(0);
  });
});

needing(
  'script',
  'bash',
  'zsh',
  'root',
  'debian-13',
)('entitle, with other programs,', () => {
  const env = { PATH: `${BIN}:${PATH}` };

  test('uses colour on a terminal only', async () => {
    expect(await must([ENTITLE, 'list'])).not.toContain('\x1b');
    expect(await must(['script', '-qec', 'entitle list', '/dev/null'], { env })).toContain('\x1b[1mnetwork');
  });

  test.each([
    ['ex', 'explain'],
    ['install po', 'podman'],
    ['apparmor pr', 'prune'],
    ['check --fo', '--format'],
    ['explain -e debug,network.no', 'debug,network.none'],
  ])('completes "%s" in bash and zsh', async (typed, word) => {
    const bash = `source <(entitle completion bash); COMP_WORDS=(entitle $0); COMP_CWORD=$(wc -w <<<$0)
      _entitle; echo "\${COMPREPLY[*]}"`;
    expect(await must(['bash', '-c', bash, typed], { env })).toBe(word);
    // A real zsh at a terminal: Tab completes the line, and the stand-in prints it.
    const zsh = `zmodload zsh/zpty; zpty shell zsh -fi
        zpty -w shell 'autoload compinit; compinit -Du; source <(entitle completion zsh); bindkey -e'
        zpty -w shell "entitle $0"$'\\t\\C-aecho GOT-\\C-e END'; zpty -r shell line '*'$'\\n''GOT-*END*'; print -r -- $line`;
    expect(await must(['zsh', '-fc', zsh, typed], { env, timeout: 30_000 })).toContain(` ${word} END`);
  });

  test('renders a profile that apparmor_parser compiles', async () => {
    const profile = await must([ENTITLE, 'apparmor', 'render', `${PROJECT}/examples/apparmor/web-server.toml`]);
    expect(profile).toContain('audit deny "/srv/web site/**" wl,');
    expect(
      (
        await run(
          [
            standIn('apparmor_parser'),
            '--base',
            `${rootPath('debian-13')}/etc/apparmor.d`,
            '--skip-kernel-load',
            '--skip-cache',
          ],
          { input: profile },
        )
      ).exitCode,
    ).toBe(0);
  });
});
