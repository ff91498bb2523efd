import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { buildNative } from '../../scripts/native.mjs';
import { expectRefusal, makeBundle, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { compareWithNode } from '../harness/planners.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { must, PROJECT, run } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind, runnable } from '../harness/specs.mjs';

const NATIVE = `${PROJECT}/release/bin/entitled-runc`;

/** The programs that a call starts, by name. */
async function programsStarted({ home, env }, command) {
  const { exitCode } = await run(
    ['strace', '-f', '-qq', '-z', '-e', 'trace=execve', '-o', `${home}/trace`, ...command],
    { env },
  );
  expect(exitCode).toBe(0);
  return [...readFileSync(`${home}/trace`, 'utf8').matchAll(/execve\("[^"]*\/([^"/]+)", \["[^"]*", "([^"]*)"/g)].map(
    ([, name]) => name,
  );
}

needing(
  CONTAINERS,
  'strace',
  'debian-13',
)('the native launcher', () => {
  test('writes the same bytes as the Node build, whatever the spec, the request and the policy file', async () => {
    expect(await compareWithNode([NATIVE], 150)).toBeGreaterThan(50);
  });

  test('runs a container in a root that has no shell, no C library and no Node', async () => {
    const { home, folder } = makeBundle({ request: 'network.none', policy: 'audit-log = "/audit"' });
    copyFileSync(NATIVE, `${home}/launcher`);
    copyFileSync(`${folder}/rootfs/bin/busybox`, `${home}/echo`);
    mkdirSync(`${home}/proc`);
    const script = 'mount -t proc proc "$0/proc"; exec chroot "$0" /launcher create -b /bundle id';
    const env = { ENTITLED_RUNC_POLICY: '/policy.toml', ENTITLED_RUNC_RUNTIME: '/echo' };
    expect((await run(['unshare', '--mount', 'sh', '-ec', script, home], { env })).stdout).toBe('create -b /bundle id');
    expect(JSON.parse(readFileSync(`${home}/audit`, 'utf8'))).toMatchObject({
      decision: 'allowed',
      entitlements: [{ name: 'network.none' }],
    });
  });

  test('asks the runtime for no state on exec, unless its file is not as expected', async () => {
    const bundle = await sleeping({ request: 'security.confined' });
    const exec = [NATIVE, '--root', bundle.root, 'exec', bundle.id, 'sh', '-c', 'probe read:/secret | grep EACCES'];
    const runcs = async () => (await programsStarted(bundle, exec)).filter((name) => name === 'runc').length;
    const usual = await runcs();
    const file = `${bundle.root}/${bundle.id}/state.json`;
    writeFileSync(file, readFileSync(file, 'utf8').replace('"labels":[', '"labels":["a=1","a=2",'));
    expect([usual, await runcs()]).toEqual([1, 2]);
  });

  test('calls the full program for a plugin or a sidecar, and refuses where that is missing', async () => {
    const alone = `${scratch({ 'bin/keep': '' })}/bin/entitled-runc`;
    copyFileSync(NATIVE, alone);
    const plugin = `import { voidEntitlement } from 'entitled-runc'; export default voidEntitlement('a.b', () => {});`;
    const bundles = [
      makeBundle({ request: 'a.b', policy: 'plugins = ["a.mjs"]', files: { 'a.mjs': plugin } }),
      makeBundle({
        request: 'engine.api=info:read',
        edit: (spec) => spec.mounts.push(bind('/none/docker.sock', '/docker.sock')),
      }),
    ];
    for (const { folder, env, id } of bundles) {
      expectRefusal(await run([alone, 'create', '-b', folder, id], { env }), /needs the full program/);
      expect(readdirSync(folder)).toEqual(['config.json', 'rootfs']);
    }
    const [{ folder, env, root, id }] = bundles;
    expect((await run([NATIVE, '--root', root, 'run', '-b', folder, id], { env })).exitCode).toBe(0);
  });

  test('hands on blocked and ignored signals, closed descriptors and odd variables, and adds no descriptor', async () => {
    const { folder, env, home } = makeBundle({ request: 'network.none' });
    const source = `#include <signal.h>\n#include <stdio.h>\n#include <fcntl.h>\nextern char **environ;
      int main() { sigset_t set; struct sigaction action; sigprocmask(0, 0, &set);
        for (int n = 1; n < 32; n++) sigaction(n, 0, &action), printf("%d%d", sigismember(&set, n), action.sa_handler == SIG_IGN);
        for (int fd = 0; fd < 99; fd++) if (fcntl(fd, F_GETFD) >= 0) printf(" %d", fd);
        while (*environ) puts(*environ++); }`;
    await must(['gcc', '-x', 'c', '-o', `${home}/runc`, '-'], { input: source });
    const caller = [
      'sh',
      '-c',
      'exec "$@" <&- 2>&- 7</',
      'sh',
      'env',
      '--ignore-signal=CHLD,XFSZ',
      '--block-signal=USR1',
      'not a name=1',
    ];
    const through = (program, ...args) =>
      must([...caller, program, ...args], { env: { ...env, ENTITLED_RUNC_RUNTIME: `${home}/runc` } });
    const direct = await through(`${home}/runc`);
    expect(direct).toMatch(/ 1 7.*not a name=1/s);
    expect([await through(NATIVE, 'create', '-b', folder, 'id'), await through(NATIVE, 'state', 'id')]).toEqual([
      direct,
      direct,
    ]);
  });

  test('reads the deepest spec, and on a small stack refuses it cleanly', async () => {
    const deep = JSON.parse(`${'['.repeat(250)}${']'.repeat(250)}`);
    const { folder, env, root, id } = makeBundle({
      request: 'network.none',
      edit: (spec) => Object.assign(spec, { deep }),
    });
    const command = [NATIVE, '--root', root, 'run', '-b', folder, id];
    expect(await run(['prlimit', '--stack=131072', ...command], { env })).toMatchObject({
      exitCode: 1,
      stderr: expect.stringMatching(/^entitled-runc: [^\n]*stack overflow[^\n]*$/),
    });
    expect((await run(command, { env })).exitCode).toBe(0);
  });
});

needing(PRIVATE_HOST)('the native launcher, built with the sanitizers', () => {
  test('has no memory error or undefined behaviour on any of its paths', async ({ onTestFinished }) => {
    const host = await privateHost();
    onTestFinished(() => host.stop());
    const home = `${host.folder}/app`;
    mkdirSync(`${home}/bin`, { recursive: true });
    await must(['ln', '-s', `${PROJECT}/release/libexec`, `${home}/libexec`]);
    const launcher = `${home}/bin/entitled-runc`;
    await buildNative(launcher, { sanitized: true });

    const plugin = `import { voidEntitlement } from 'entitled-runc'; export default voidEntitlement('a.b', () => {});`;
    const request = 'security.confined,host.mounts.safe,security.fs-write=/new/é,resources.pids=50';
    const edit = (spec) => Object.assign(spec.linux, { cgroupsPath: `${host.cgroup}/sanitized` });
    const files = {
      'a.mjs': plugin,
      'plugins.toml': 'plugins = ["a.mjs"]',
      'process.json': JSON.stringify(runnable('docker-default').process),
    };
    const bundle = makeBundle({ request, edit, files, policy: 'audit-log = "/var/log/audit"', args: ['sleep', '100'] });
    const script = `"$0" run -d one >/tmp/$$ 2>&1 </dev/null; cat /tmp/$$; rm /tmp/$$
      "$0" exec -p ../process.json one; "$0" exec one probe ptrace; echo '{}' | "$0" update -r - one
      "$0" --root /run/runc/../runc exec one echo asked; "$0" --debug=false kill one KILL; "$0" delete -f one
      "$0" create -b "$(printf '\\377')" x || :; "$0" --unknown >/dev/null 2>&1 || :
      sed -i 's/"sleep"/"true"/' config.json; ENTITLED_RUNC_POLICY=../plugins.toml "$0" run two; "$0" run three; echo done`;
    // Nothing is freed before the exec.
    const env = { ...bundle.env, ASAN_OPTIONS: 'detect_leaks=0' };
    const { stdout, stderr } = await host.run(['env', `--chdir=${bundle.folder}`, 'sh', '-ec', script, launcher], {
      env,
    });
    expect([stdout, stderr]).toEqual([
      'ptrace=EPERM\nasked\ndone',
      expect.stringMatching(/^entitled-runc: [^\n]*not UTF-8[^\n]*$/),
    ]);
  });
});
