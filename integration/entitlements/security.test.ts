import { chmodSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, observe, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { which } from '../harness/programs.mjs';
import { addProgram } from '../harness/rootfs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { answers, bind, ENGINE_SPECS } from '../harness/specs.mjs';

const denied = expect.stringMatching(/^(?:EPERM|EACCES|ENOSYS|EROFS)$/);
const SHUT = [
  'ptrace',
  'vm-read',
  'personality',
  'mount',
  'userns',
  'clone-userns',
  'bpf',
  'perf',
  'keyctl',
  'userfaultfd',
  'io_uring',
  'by-handle',
  'setuid',
  'read:/secret',
  'device:1:11',
  'write:/proc/sys/kernel/hostname',
];

needing(CONTAINERS, 'strace')('the security family', () => {
  test('without it, a privileged container can do all that security.confined shuts', async () => {
    const got = await observe(SHUT, { base: 'docker-privileged' });
    // EINVAL is the kernel's answer to the probe's empty arguments, past every permission check.
    expect(Object.entries(got).filter(([, answer]) => !['ok', 'EINVAL'].includes(answer))).toEqual([]);
  });

  test.each(ENGINE_SPECS)('security.confined shuts them and lets programs run, on %s', async (base) => {
    const got = await observe([...SHUT, 'clone3', 'thread', 'tcp', 'status:NoNewPrivs'], {
      base,
      request: 'security.confined',
    });
    expect(got).toEqual({
      ...Object.fromEntries(SHUT.map((question) => [question, denied])),
      ...{ clone3: 'ENOSYS', thread: 'ok', tcp: 'ok', 'status:NoNewPrivs': '1' },
    });
  });

  test.each(ENGINE_SPECS)('security.view reads any file and opens nothing by handle, on %s', async (base) => {
    const options = { base, uid: 1000, policy: ALLOW_ALL };
    const questions = ['read:/secret', 'write:/secret', 'by-handle', 'ptrace'];
    expect(await observe(questions, options)).toMatchObject({ 'read:/secret': 'EACCES' });
    expect(await observe(questions, { ...options, request: 'security.view' })).toEqual({
      ...{ 'read:/secret': 'ok', 'write:/secret': denied, 'by-handle': denied, ptrace: denied },
    });
  });

  test.each(ENGINE_SPECS.filter((base) => base !== 'docker-privileged'))(
    'security.admin opens them, on %s',
    async (base) => {
      const questions = ['mount', 'nice', 'write:/proc/sys/kernel/hostname'];
      expect(await observe(questions, { base })).toEqual(
        Object.fromEntries(questions.map((question) => [question, denied])),
      );
      const got = await observe([...questions, 'keyctl', 'personality', 'status:CapInh'], {
        base,
        request: 'security.admin',
        policy: ALLOW_ALL,
      });
      expect(got).toMatchObject(
        Object.fromEntries([...questions, 'keyctl', 'personality'].map((question) => [question, 'ok'])),
      );
      // CAP_SYS_ADMIN is not inheritable for root.
      expect(BigInt(`0x${got['status:CapInh']}`) & (1n << 21n)).toBe(0n);
    },
  );

  test.each(['runc-default', 'docker-default', 'podman-default'])(
    'security.memory-lock locks memory, on %s',
    async (base) => {
      expect(await observe(['mlock'], { base })).toEqual({ mlock: 'EPERM' });
      expect(await observe(['mlock'], { base, request: 'security.memory-lock', policy: ALLOW_ALL })).toEqual({
        mlock: 'ok',
      });
    },
  );

  test.each([0, 1000])(
    "security.fs-read-only keeps the image's /tmp and /run, and volumes, for uid %i",
    async (uid) => {
      const volume = scratch({ kept: 'volume' });
      const questions = [
        'write:/etc/new',
        'write:/tmp/new',
        'write:/run/new',
        'line:/tmp/seed',
        'line:/run/data/kept',
        'mount',
      ];
      const edit = (spec, home) => {
        writeFileSync(`${home}/bundle/rootfs/tmp/seed`, 'image');
        spec.mounts.push(bind(volume, '/run/data'));
      };
      const options = { base: 'docker-privileged', uid, edit };
      const asImageAllows = uid ? 'EACCES' : 'ok';
      expect(await observe(questions, options)).toMatchObject({
        'write:/etc/new': asImageAllows,
        'write:/run/new': asImageAllows,
      });
      expect(Object.values(await observe(questions, { ...options, request: 'security.fs-read-only' }))).toEqual([
        'EROFS',
        'ok',
        asImageAllows,
        'image',
        'volume',
        'EPERM',
      ]);
    },
  );

  test.each(['docker-default', 'podman-default', 'docker-privileged'])(
    'security.service drops from root, never climbs back, and shuts the rest, on %s',
    async (base) => {
      const rest = SHUT.filter((question) => !['setuid', 'read:/secret'].includes(question));
      const got = await observe([...rest, 'drop-root', 'climb-back'], { base, request: 'security.service' });
      expect(got).toEqual({
        ...Object.fromEntries(rest.map((question) => [question, denied])),
        ...{ 'drop-root': 'ok', 'climb-back': 'EPERM' },
      });
    },
  );

  test('security.service keeps a setuid program from making its user root again', async () => {
    const uidAfterSetuid = async (request) => {
      const bundle = makeBundle({ request, args: ['su', 'nobody', '-c', 'probe read:/secret'] });
      chmodSync(`${bundle.folder}/rootfs/bin/probe`, 0o4755);
      return (await bundle.run()).stdout;
    };
    expect([await uidAfterSetuid(''), await uidAfterSetuid('security.service')]).toEqual([
      'read:/secret=ok',
      'read:/secret=EACCES',
    ]);
  });

  test.each([
    ['none', '0'],
    ['CAP_CHOWN+SetUID', '81'],
    ['net-bind-service+sys_admin', '400'],
  ])('security.keep=%s leaves the bounding set %s, for exec too', async (value, mask) => {
    const { wrapper, id } = await sleeping({ request: `security.keep=${value}` });
    const { stdout } = await wrapper(['exec', id, 'sh', '-c', 'grep -h CapBnd /proc/1/status /proc/self/status']);
    expect(stdout.match(/\w+$/gm)).toEqual([mask, mask].map((digits) => digits.padStart(16, '0')));
  });

  test("the security levels hide /proc/interrupts, which an older engine's spec shows", async () => {
    expect((await observe(['line:/proc/interrupts'], {}))['line:/proc/interrupts']).toContain('CPU0');
    expect(await observe(['line:/proc/interrupts'], { request: 'security.service' })).toEqual({
      'line:/proc/interrupts': 'empty',
    });
  });

  test("a custom denial of the runtime's own calls is refused by name, and holds with no-new-privileges", async () => {
    const policy = '[entitlement."acme.fixed"]\ndeny-syscalls = ["setuid", "setresuid"]\n';
    expectRefusal(
      await makeBundle({ request: 'acme.fixed', policy }).run(),
      /acme.fixed: denies set.*no-new-privileges/,
    );
    const got = await observe(['setuid'], { request: 'acme.fixed', policy: `${policy}no-new-privileges = true` });
    expect(got).toEqual({ setuid: 'EPERM' });
  });

  test('security.non-root refuses root and runs another user', async () => {
    expect(await observe(['uid'], {})).toEqual({ uid: '0' });
    expectRefusal(
      await makeBundle({ request: 'security.non-root' }).run(),
      /security.non-root: .*uid 0, which is root/,
    );
    expect(await observe(['uid'], { request: 'security.non-root', uid: 1000 })).toEqual({ uid: '1000' });
  });

  test("debug lets strace attach to another user's process", async () => {
    const script = 'su nobody -c "exec sleep 2" & sleep 0.5; strace -p $! -e trace=exit_group; probe personality';
    const trace = async (request) => {
      const bundle = makeBundle({ request, policy: ALLOW_ALL, args: ['sh', '-c', script] });
      await addProgram(`${bundle.folder}/rootfs`, which('strace'));
      return bundle.run();
    };
    const [without, granted] = [await trace(''), await trace('debug')];
    expect(without.stderr).toMatch(/Operation not permitted/);
    expect(granted.stderr).toMatch(/attached\n(?:.*\n)*exit_group\(0\)/);
    expect([answers(without.stdout), answers(granted.stdout)]).toEqual([
      { personality: 'EPERM' },
      { personality: 'ok' },
    ]);
  });
});
