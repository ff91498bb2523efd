import { readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectRefusal, makeBundle, observe, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { RUNTIME, standIn } from '../harness/programs.mjs';
import { mockEngine } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind, REQUEST } from '../harness/specs.mjs';

/** One BPF instruction: allow every call. */
const ALLOW_EVERYTHING = Buffer.from([6, 0, 0, 0, 0, 0, 0xff, 0x7f]).toString('base64');

/** A later runtime, which takes any flag and command, and keeps its state as this one does. */
function laterRuntime() {
  const script = `#!/bin/sh\n[ "$3" != state ] || exec ${RUNTIME} "$@"\necho reached\n`;
  return { env: { ENTITLED_RUNC_RUNTIME: `${scratch({ runc: script })}/runc` } };
}

needing(CONTAINERS, 'debian-13')('what could undo an entitlement', () => {
  test("crun's own seccomp annotation is refused, and without the wrapper replaces the filter", async () => {
    const bundle = makeBundle({ request: 'network.none', args: ['probe', 'tcp'] });
    const crun = { env: { ENTITLED_RUNC_RUNTIME: standIn('crun') } };
    expect((await bundle.run(crun)).stdout).toBe('tcp=EPERM');
    bundle.change((spec) => Object.assign(spec.annotations, { 'run.oci.seccomp_bpf_data': ALLOW_EVERYTHING }));
    expectRefusal(await bundle.run(crun), /run.oci.seccomp_bpf_data.*could undo network.none/);
    bundle.change((spec) => delete spec.annotations[REQUEST]);
    expect((await bundle.run(crun)).stdout).toBe('tcp=ok');
  });

  test('an annotation named bundle is refused under entitlements only', async () => {
    const annotations = { bundle: '/elsewhere' };
    expect(await observe(['uid'], { annotations })).toEqual({ uid: '0' });
    expectRefusal(await makeBundle({ annotations, request: 'security.confined' }).run(), /"bundle".*security.confined/);
  });

  test.each([
    [['mounts', 'add'], ['more.json'], /cannot tell what the command "mounts" does/],
    [['exec', '--later-flag'], ['true'], /"later-flag" is unknown/],
    [['--later-flag', 'update'], [], /"later-flag" is unknown/],
    [['checkpoint', '--later-flag'], [], /"later-flag" is unknown/],
  ])('%j is refused for a container with entitlements, and passed on for any other', async (before, after, pattern) => {
    const [plain, confined] = [await sleeping(), await sleeping({ request: 'network.none' })];
    const call = ({ wrapper, id }) => wrapper([...before, id, ...after], laterRuntime());
    expect((await call(plain)).stdout).toBe('reached');
    expectRefusal(await call(confined), pattern, before[0] === 'exec' ? 255 : 1);
  });

  test('a start with a later flag is passed on, unless the bundle or the policy has an entitlement', async () => {
    const start = ({ wrapper, folder }) =>
      wrapper(['create', '--later-flag', `-b${folder}`, 'id'], { ...laterRuntime(), cwd: '/' });
    expect((await start(makeBundle())).stdout).toBe('reached');
    expectRefusal(await start(makeBundle({ request: 'network.none' })), /"later-flag" is unknown/);
    expectRefusal(await start(makeBundle({ policy: 'require = ["network.none"]' })), /"later-flag" is unknown/);
  });

  test("runc's own newer flags are known", async () => {
    const { wrapper, id } = await sleeping({ request: 'network.none' });
    expect((await wrapper(['checkpoint', '--tcp-skip-in-flight', id], laterRuntime())).stdout).toBe('reached');
  });

  test('keys that runc merges run with no entitlement in force, and hide no request', async () => {
    const withKeys = (more, options) => {
      const bundle = makeBundle({ args: ['probe', 'tcp'], ...options });
      writeFileSync(bundle.config, bundle.text().replace(/}\s*$/, `,${more}}`));
      return bundle.run();
    };
    const merging = '"Linux":{"resources":{"cpu":{"shares":2},"CPU":{"shares":4}}}';
    expect((await withKeys(merging)).stdout).toBe('tcp=ok');
    expect((await withKeys(merging, { policy: '[namespace.locked]\nrequire = ["network.none"]' })).stdout).toBe(
      'tcp=ok',
    );
    expectRefusal(await withKeys(merging, { policy: 'defaults = ["network.none"]' }), /collide/);
    expectRefusal(
      await withKeys('"annotations":{"io.\\u0065ntitled-runc.entitlements":"network.none"}'),
      /is repeated/,
    );
    expectRefusal(await withKeys('"PROCESS":{"env":["ENTITLED_RUNC_ENTITLEMENTS=network.none"]}'), /collide/);
  });

  test('a misspelt key starts nothing', async () => {
    const annotations = { 'io.entitled-runc.entitlement': 'network.none' };
    expectRefusal(
      await makeBundle({ annotations }).run(),
      new RegExp(`names the entitlement network.none.*Rename it to ${REQUEST}`),
    );
  });

  test('a warning can be found afterwards, with entitlements or none', async () => {
    for (const request of ['network.none', undefined]) {
      const { entitle, id, root } = await sleeping({ request, annotations: { 'io.entitled-runc.note': 'hello' } });
      expect((await entitle(['explain', '--container', id, '--root', root])).stdout).toMatch(
        /warning: .*note" is ignored/,
      );
    }
  });

  test.each(['the audit log', 'the API filter'])(
    'a start that fails at %s leaves the bundle as it was',
    async (step) => {
      const folder = scratch({ 'not/docker.sock': '' });
      await mockEngine(`${folder}/docker.sock`);
      const bundle = makeBundle({
        request: 'engine.api=events:read',
        policy: step === 'the audit log' ? `audit-log = "${folder}/gone/log"` : '',
        edit: (spec) =>
          spec.mounts.push(bind(`${folder}/${step === 'the audit log' ? '' : 'not/'}docker.sock`, '/run/docker.sock')),
      });
      const before = bundle.text();
      expectRefusal(await bundle.run(), new RegExp(step));
      await expect.poll(() => readdirSync(bundle.folder), { timeout: 10_000 }).toEqual(['config.json', 'rootfs']);
      expect(bundle.text()).toBe(before);
    },
  );
});
