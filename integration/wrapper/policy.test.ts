import { chmodSync, chownSync, existsSync, lchownSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectRefusal, makeBundle, observe, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const fromImage = (request) => (spec) => spec.process.env.push(`ENTITLED_RUNC_ENTITLEMENTS=${request}`);
const withPlugin = (source, options) => ({
  policy: 'allow = ["*"]\nplugins = ["acme.mjs"]',
  files: { 'acme.mjs': source },
  ...options,
});

needing(CONTAINERS)('the policy', () => {
  test("gives a grant by allow or the wrapper's own variable, never the container's", async () => {
    const edit = (spec) => spec.process.env.push('ENTITLED_RUNC_ALLOW=*');
    const bundle = makeBundle({ request: 'network.admin', args: ['probe', 'net-admin'], edit });
    expectRefusal(await bundle.run(), /policy.toml: allow = \["network.admin"\]/);
    expect((await bundle.run({ env: { ENTITLED_RUNC_ALLOW: 'network.*' } })).stdout).toBe('net-admin=ok');
  });

  test('applies defaults and require to a container that asks for nothing', async () => {
    const policy = 'defaults = ["network.admin"]\nrequire = ["security.confined"]';
    expect(await observe(['net-admin', 'ptrace'], {})).toEqual({ 'net-admin': 'EPERM', ptrace: 'ok' });
    expect(await observe(['net-admin', 'ptrace'], { policy })).toEqual({ 'net-admin': 'ok', ptrace: 'EPERM' });
  });

  test("lets the container's environment tighten, and refuses a grant there", async () => {
    expect(await observe(['tcp'], { edit: fromImage('network.none') })).toEqual({ tcp: 'EPERM' });
    expect(await observe(['tcp'], { edit: fromImage('network.user'), policy: 'defaults = ["network.none"]' })).toEqual({
      tcp: 'EPERM',
    });
    expectRefusal(await makeBundle({ edit: fromImage('debug'), policy: 'allow = ["*"]' }).run(), /can only tighten/);
  });

  test('enforces an entitlement defined in TOML', async () => {
    const policy =
      '[entitlement."acme.web"]\nincludes = ["network.user"]\ndeny-syscalls = ["ptrace"]\nmasked-paths = ["/etc/passwd"]';
    const questions = ['listen:80', 'ptrace', 'line:/etc/passwd'];
    expect(Object.values(await observe(questions, { policy }))).toEqual(['ok', 'ok', expect.stringMatching(/^root/)]);
    expect(Object.values(await observe(questions, { policy, request: 'acme.web' }))).toEqual([
      'EACCES',
      'EPERM',
      'empty',
    ]);
  });

  test('enforces the example plugin, which imports the library from anywhere', async () => {
    const source = readFileSync(`${PROJECT}/examples/cap-sys-admin.mjs`, 'utf8');
    expect(await observe(['mount'], withPlugin(source))).toEqual({ mount: 'EPERM' });
    expect(await observe(['mount'], withPlugin(source, { request: 'security.custom.cap-sys-admin' }))).toEqual({
      mount: 'ok',
    });
  });

  test.each([
    ['throws', 'throw new Error("boom")', /line 2, plugins\[0\]: the plugin .* failed: boom/],
    ['is not JavaScript', 'export const = ;', /the plugin .* failed/],
    ['exports nothing', 'export const x = 1', /exports no entitlement/],
    ['exits 0', 'process.exit(0)', /stopped without a decision/],
    ['never finishes', 'await new Promise(() => {})', /did not load in 10 seconds/],
  ])('starts nothing when a plugin %s', async (_, source, pattern) => {
    const bundle = makeBundle(withPlugin(source, { request: 'network.none' }));
    const original = bundle.text();
    expectRefusal(await bundle.run(), pattern);
    expect([bundle.text(), existsSync(bundle.root)]).toEqual([original, false]);
  });

  test('is refused when others can write it, its folder or a plugin, or when it is named and missing', async () => {
    const spoil = [
      (home) => chmodSync(`${home}/policy.toml`, 0o666),
      (home) => chownSync(`${home}/policy.toml`, 1000, 0),
      (home) => chmodSync(home, 0o777),
      (home) => chmodSync(`${home}/acme.mjs`, 0o646),
    ];
    for (const work of spoil) {
      const bundle = makeBundle(withPlugin(''));
      work(bundle.home);
      expectRefusal(await bundle.run(), /will not trust/);
    }
    expectRefusal(
      await makeBundle().run({ env: { ENTITLED_RUNC_POLICY: `${scratch()}/gone.toml` } }),
      /gone.toml: it or its folder is missing/,
    );
  });

  test("is refused when any link or folder on the way to it is another user's", async () => {
    const reachedBy = async (owners) => {
      const bundle = makeBundle({ args: ['echo', 'ran'], files: { 'a/keep': '', 'b/keep': '' } });
      const { home } = bundle;
      symlinkSync('../policy.toml', `${home}/b/second`);
      symlinkSync(`${home}/b`, `${home}/a/folder`);
      symlinkSync('a/folder/second', `${home}/first`);
      for (const path of owners) lchownSync(`${home}/${path}`, 1000, 1000);
      return bundle.run({ env: { ENTITLED_RUNC_POLICY: `${home}/first` } });
    };
    expect((await reachedBy([])).stdout).toBe('ran');
    for (const path of ['first', 'a', 'a/folder', 'b', 'b/second'])
      expectRefusal(await reachedBy([path]), new RegExp(`will not trust .*/${path} belongs to uid 1000`));
  });

  test('stops new containers when broken, and never state, exec, kill or delete', async () => {
    const bundle = await sleeping({ request: 'network.none' });
    writeFileSync(bundle.env.ENTITLED_RUNC_POLICY, '\n\nalow = []');
    expectRefusal(
      await bundle.wrapper(['run', 'another']),
      /policy.toml, line 3, alow: is not a known key. Did you mean allow\?/,
    );
    for (const args of [
      ['state', bundle.id],
      ['exec', bundle.id, 'true'],
      ['kill', bundle.id, 'KILL'],
      ['delete', '-f', bundle.id],
    ]) {
      expect(await bundle.wrapper(args)).toMatchObject({ exitCode: 0, stderr: '' });
    }
  });

  test.each([
    ['as usual', (log) => `audit-log = "${log}"`],
    ['in single quotes', (log) => `'audit-log' = '${log}'`],
    ['in UTF-16', (log) => Buffer.from(`\ufeffallow = []\r\naudit-log = "${log}"\r\n`, 'utf16le')],
  ])('logs an exec to a path that is written %s', async (_, policyFor) => {
    const log = `${scratch()}/audit.jsonl`;
    const bundle = await sleeping({ request: 'network.none' });
    writeFileSync(bundle.env.ENTITLED_RUNC_POLICY, policyFor(log));
    expect(await bundle.wrapper(['exec', bundle.id, 'true'])).toMatchObject({ exitCode: 0, stderr: '' });
    expect(JSON.parse(readFileSync(log, 'utf8'))).toMatchObject({ command: 'exec', decision: 'allowed' });
  });

  test("logs one line a decision, and never the container's environment or arguments", async () => {
    const log = `${scratch()}/audit.jsonl`;
    const policy = `audit-log = "${log}"\ndefaults = ["security.confined"]`;
    const edit = (spec) => spec.process.env.push('TOKEN=hunter2');
    const bundle = await sleeping({ request: 'network.none', policy, edit, args: ['sh', '-c', 'sleep 300 # hunter2'] });
    await bundle.wrapper(['exec', '--cap', 'CAP_SYS_ADMIN', '-e', 'A=hunter2', bundle.id, 'echo', 'hunter2']);
    await makeBundle({ request: 'debug\n{"forged":1}', policy, edit }).run();

    const text = readFileSync(log, 'utf8');
    expect(text).not.toContain('hunter2');
    expect(
      text
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      {
        ...{
          decision: 'allowed',
          command: 'run',
          container: bundle.id,
          bundle: bundle.folder,
          uid: 0,
          requests: { annotation: 'network.none' },
        },
        entitlements: [
          { name: 'network.none', source: 'annotation' },
          { name: 'security.confined', source: 'default' },
        ],
        changes: expect.arrayContaining([
          expect.objectContaining({ entitlement: 'network.none', field: 'linux.seccomp' }),
        ]),
      },
      {
        decision: 'refused',
        command: 'exec',
        container: bundle.id,
        reason: expect.stringContaining('security.confined'),
      },
      { decision: 'refused', command: 'run', reason: expect.stringContaining('unknown entitlement') },
    ]);
  });

  test('starts nothing when the audit log cannot be written', async () => {
    expectRefusal(
      await makeBundle({ request: 'network.none', policy: `audit-log = "${scratch()}/gone/log"` }).run(),
      /the audit log: cannot write/,
    );
  });
});
