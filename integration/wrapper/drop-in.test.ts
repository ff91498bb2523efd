import {
  closeSync,
  copyFileSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { expectRefusal, makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { PATH, run, until, WRAPPER, which } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const request = 'network.none';

/** Stands in for runc, and says what it was given. */
const REPORTER = `#!/bin/sh
printf '[%s]' "$@"; echo
grep SigIgn /proc/$$/status; grep 'open files' /proc/$$/limits; umask; env | sort; cat
echo "pid $$"; exit 42
`;

needing(CONTAINERS, 'script')('the wrapper as a drop-in', () => {
  test.each(
    [
      ['create', 'a b'],
      ['--root', 'x', 'kill', '*', ''],
      ['--version'],
      ['run', '--help'],
      ['checkpoint', '--help'],
      ['restore', '--lsm-mount-context'],
      ['unheard-of', '$(x)'],
      [],
    ].map((args) => [args]),
  )('gives the runtime the pid, arguments, stdin, signals, limits and environment of %j', async (args) => {
    const { folder, env } = makeBundle({ request });
    const runtime = `${scratch({ runc: REPORTER })}/runc`;
    const caller = ['sh', '-c', 'trap "" HUP; ulimit -Sn 123; umask 27; exec "$@"', 'sh'];
    const options = {
      cwd: folder,
      input: 'from stdin\n',
      env: { ...env, ENTITLED_RUNC_RUNTIME: runtime, LISTEN_FDS: '1', NODE_OPTIONS: '--broken' },
    };
    const [direct, wrapped] = [runtime, WRAPPER].map((program) => run([...caller, program, ...args], options));
    const { stdout, stderr, exitCode } = await wrapped;
    expect({ stdout, stderr, exitCode }).toEqual({
      stdout: (await direct).stdout.replace(/\d+$/, wrapped.pid),
      stderr: '',
      exitCode: 42,
    });
  });

  test("passes the container's stdin, exit code and preserved descriptors, and prints nothing of its own", async () => {
    const bundle = makeBundle({ request, args: ['sh', '-c', 'cat; cat <&3; exit 7'] });
    const fd = openSync(`${scratch({ file: 'from fd 3' })}/file`, 'r');
    const result = await bundle.wrapper(['run', '--preserve-fds', '1', bundle.id], {
      stdio: [Buffer.from('from stdin\n'), 'pipe', 'pipe', fd],
    });
    closeSync(fd);
    expect(result).toMatchObject({ stdout: 'from stdin\nfrom fd 3', stderr: '', exitCode: 7 });
  });

  test('passes signals', async () => {
    const bundle = makeBundle({
      request,
      args: ['sh', '-c', 'trap "exit 9" TERM; touch /ready; while :; do sleep 0.1; done'],
    });
    const running = bundle.run();
    await until('the container', () => existsSync(`${bundle.folder}/rootfs/ready`));
    process.kill(running.pid, 'SIGTERM');
    expect((await running).exitCode).toBe(9);
  });

  test('passes the terminal', async () => {
    const { root, id, folder, env } = makeBundle({
      request,
      args: ['tty'],
      edit: (spec) => Object.assign(spec.process, { terminal: true }),
    });
    const options = { cwd: folder, env: { ...env, WRAPPER, root, id } };
    expect(
      (await run(['script', '-qec', '"$WRAPPER" --root "$root" run "$id"', '/dev/null'], options)).stdout,
    ).toContain('/dev/pts/0');
  });

  test('works with no PATH, through a relative symlink, and as the first runc on PATH', async () => {
    const { root, id, folder, env } = makeBundle({ request, args: ['probe', 'tcp'] });
    const links = scratch();
    symlinkSync(WRAPPER, `${links}/runc`);
    symlinkSync('runc', `${links}/other`);
    const copies = scratch();
    copyFileSync(WRAPPER, `${copies}/runc`);
    const calls = [
      [WRAPPER, undefined],
      [`${links}/other`, undefined],
      ['runc', `${links}:${copies}:${PATH}`],
    ];
    for (const [program, path] of calls) {
      const result = await run([program, '--root', root, 'run', '-b', folder, id], { env: { ...env, PATH: path } });
      expect(result, program).toMatchObject({ stdout: 'tcp=EPERM', stderr: '' });
    }
  });

  test('never runs a runc or a Node from the bundle', async () => {
    const trap = '#!/bin/sh\necho trapped\n';
    const bundle = makeBundle({ request, args: ['probe', 'tcp'], files: { 'bundle/runc': trap, 'bundle/node': trap } });
    expect(
      (await bundle.run({ env: { PATH: `.::${dirname(process.execPath)}:${PATH}`, ENTITLED_RUNC_NODE: undefined } }))
        .stdout,
    ).toBe('tcp=EPERM');
  });

  test('reads no options from the bundle folder or the environment', async () => {
    const files = {
      'bundle/.env': 'ENTITLED_RUNC_ALLOW=*\n',
      'bundle/bunfig.toml': 'preload = ["./trap.cjs"]\n',
      'bundle/trap.cjs': 'require("fs").writeFileSync("trapped", "")',
    };
    const bundle = makeBundle({ request: 'debug', files });
    const env = { NODE_OPTIONS: '--require ./trap.cjs', BUN_OPTIONS: '--preload ./trap.cjs', BUN_BE_BUN: '1' };
    expectRefusal(await bundle.run({ env }), /does not allow the grant debug/);
    expect((await bundle.entitle(['explain', '.'], { env })).stderr).toMatch(/does not allow the grant debug/);
    expect(existsSync(`${bundle.folder}/trapped`)).toBe(false);
  });

  test('leaves a bundle that asks for nothing untouched', async () => {
    const bundle = makeBundle();
    const look = () => [readdirSync(bundle.folder), statSync(bundle.config).ino, statSync(bundle.config).mtimeMs];
    const before = look();
    expect(await bundle.run()).toMatchObject({ exitCode: 0, stdout: '', stderr: '' });
    expect(look()).toEqual(before);
  });

  test('answers --version and features as runc does', async () => {
    for (const word of ['--version', 'features']) {
      expect((await run([WRAPPER, word])).stdout).toBe((await run([which('runc'), word])).stdout);
    }
  });

  test('writes a refusal to the log in the form that the caller asks for', async () => {
    const bundle = makeBundle({ request: 'network.nome' });
    const log = `${bundle.home}/log`;
    const result = await bundle.wrapper(['--log', log, '--log-format=json', 'create', bundle.id]);
    expectRefusal(result, /unknown entitlement "network.nome". Did you mean network.none\?/);
    expect(JSON.parse(readFileSync(log, 'utf8'))).toEqual({
      level: 'error',
      msg: result.stderr,
      time: expect.stringMatching(/^\d{4}-.*T.*Z$/),
    });
    await bundle.wrapper(['--log', log, 'create', bundle.id]);
    expect(readFileSync(log, 'utf8').split('\n')[1]).toMatch(/^time="[^"]+" level=error msg="entitled-runc: unknown/);
    expect(existsSync(bundle.root)).toBe(false);
  });

  test('writes a warning to the log, and not to the container', async () => {
    const bundle = makeBundle({ annotations: { 'io.entitled-runc.note': 'hello' } });
    const log = `${bundle.home}/log`;
    expect(await bundle.wrapper(['--log', log, '--log-format', 'json', 'run', bundle.id])).toMatchObject({
      exitCode: 0,
      stderr: '',
    });
    expect(JSON.parse(readFileSync(log, 'utf8'))).toMatchObject({
      level: 'warning',
      msg: expect.stringContaining('is ignored'),
    });
  });
});
