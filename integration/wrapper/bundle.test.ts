import {
  chmodSync,
  chownSync,
  copyFileSync,
  cpSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, expectRefusal, makeBundle, observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { answers, REQUEST } from '../harness/specs.mjs';

const probing = (request, options) =>
  makeBundle({ request, policy: ALLOW_ALL, args: ['probe', 'tcp', 'net-admin'], ...options });
const seen = async (bundle) => Object.values(answers((await bundle.run()).stdout)).join(' ');

needing(CONTAINERS)('the rewritten bundle', () => {
  test('keeps its owner and mode, is the same on every run, and reverts to the byte', async () => {
    const bundle = probing('network.none');
    chownSync(bundle.config, 1234, 5678);
    chmodSync(bundle.config, 0o640);
    const original = bundle.text();
    expect(await seen(bundle)).toBe('EPERM EPERM');
    const rewritten = bundle.text();
    expect(rewritten).not.toBe(original);
    expect(statSync(bundle.config)).toMatchObject({ uid: 1234, gid: 5678, mode: 0o100640 });
    expect(await seen(bundle)).toBe('EPERM EPERM');
    expect(bundle.text()).toBe(rewritten);

    expect((await bundle.entitle(['revert', bundle.folder])).exitCode).toBe(0);
    expect(bundle.text()).toBe(original);
    expect(statSync(bundle.config)).toMatchObject({ uid: 1234, mode: 0o100640 });
    expect(readdirSync(bundle.folder)).toEqual(['config.json', 'rootfs']);
  });

  test("loses an old grant and keeps the author's later edits", async () => {
    const bundle = probing('network.admin');
    expect(await seen(bundle)).toBe('ok ok');
    bundle.change((spec) => {
      spec.annotations[REQUEST] = 'security.memory-lock';
      spec.process.args.push('uid');
    });
    expect(await seen(bundle)).toBe('ok EPERM 0');
    bundle.change((spec) => delete spec.annotations[REQUEST]);
    expect(await seen(bundle)).toBe('ok EPERM 0');
    expect(bundle.spec().annotations).toEqual({});
    expect(readdirSync(bundle.folder)).toEqual(['config.json', 'rootfs']);
  });

  test('is refused once the policy withdraws its grant, and so is a copy without the original', async () => {
    const bundle = probing('network.admin');
    await bundle.run();
    const copy = probing('');
    copyFileSync(bundle.config, copy.config);
    expectRefusal(await copy.run(), /holds an earlier grant/);
    writeFileSync(bundle.env.ENTITLED_RUNC_POLICY, '');
    expectRefusal(await bundle.run(), /allow = \["network.admin"\]/);
  });

  test('is refused where the author edited what we rewrote, and revert keeps that edit in a file', async () => {
    const bundle = probing('network.none');
    const original = bundle.text();
    await bundle.run();
    bundle.change((spec) => spec.process.capabilities.bounding.push('CAP_NET_ADMIN'));
    const edited = bundle.text();
    expectRefusal(await bundle.run(), /process.capabilities.bounding.*entitle revert/);
    const { saved } = JSON.parse((await bundle.entitle(['revert', '--json'])).stdout);
    expect([bundle.text(), readFileSync(saved, 'utf8')]).toEqual([original, edited]);
  });

  test('is new when it has no mark, whatever lies beside it', async () => {
    const bundle = probing('network.admin');
    await bundle.run();
    const regenerated = probing('network.none').text();
    writeFileSync(bundle.config, regenerated);
    expect(await seen(bundle)).toBe('EPERM EPERM');
    await bundle.entitle(['revert']);
    expect(bundle.text()).toBe(regenerated);
  });

  test.each(['0123456789abcdef.0123456789abcdef', '../../policy.toml'])(
    'is enforced in spite of the forged mark %s',
    async (mark) => {
      const annotations = {
        'io.entitled-runc.original': mark,
        'io.entitled-runc.enforced': '{"version":1,"entitlements":[],"edits":[]}',
      };
      expect(await observe(['tcp'], { request: 'network.none', annotations })).toEqual({ tcp: 'EPERM' });
    },
  );

  test('replaces a symlink without writing through it, and revert puts the link back', async () => {
    const bundle = probing('network.none');
    const original = bundle.text();
    renameSync(bundle.config, `${bundle.home}/shared.json`);
    symlinkSync('../shared.json', bundle.config);
    expect(await seen(bundle)).toBe('EPERM EPERM');
    expect([lstatSync(bundle.config).isFile(), readFileSync(`${bundle.home}/shared.json`, 'utf8')]).toEqual([
      true,
      original,
    ]);
    await bundle.entitle(['revert']);
    expect(readlinkSync(bundle.config)).toBe('../shared.json');
  });

  test('works with all that runc accepts: big numbers, odd case, nulls, CRLF and text after the end', async () => {
    const bundle = probing('network.none');
    const odd = bundle
      .text()
      .replace('"process": {', '"proceſſ": { "rlimits": [{"type":"RLIMIT_CORE","hard":18446744073709551615,"soft":0}],')
      .replace('"linux": {', '"future": [1.0, 1e999, "é"], "hooks": null, "LINUX": {');
    writeFileSync(bundle.config, `${odd.replaceAll('\n', '\r\n')} trailing`);
    expect((await bundle.runc(['run', bundle.id])).stdout).toContain('tcp=ok');
    expect(await seen(bundle)).toBe('EPERM EPERM');
    expect(bundle.text()).toMatch(/18446744073709551615.*1\.0,\s+1e999/s);
  });

  test('is refused with the place where runc would merge two keys', async () => {
    const bundle = probing('security.confined');
    writeFileSync(
      bundle.config,
      bundle.text().replace('"linux"', '"Process": {"capabilities":{"bounding":["CAP_SYS_ADMIN"]}}, "linux"'),
    );
    expectRefusal(await bundle.run(), /"process" and "Process" collide/);
  });

  test("names libcontainer's container.json", async () => {
    const bundle = probing('');
    renameSync(bundle.config, `${bundle.folder}/container.json`);
    expectRefusal(await bundle.run(), /libcontainer's container.json/);
  });

  test.each([
    ['with its side files', () => true, false],
    ['without them', (name) => !/original|record/.test(name), true],
  ])('that has the overlay of an earlier release, %s, loses it on its next start', async (_, filter, isEmpty) => {
    const bundle = makeBundle();
    cpSync(new URL('../../test/fixtures/stored-1-overlay/', import.meta.url), bundle.folder, {
      recursive: true,
      filter,
    });
    mkdirSync(`${bundle.folder}/rootfs/run/lock`);
    const sources = () =>
      bundle.spec().mounts.filter(({ type, source }) => type === 'overlay' || source.startsWith('/'));
    expect(sources()).toHaveLength(2);
    for (const start of ['first', 'second']) {
      const { stdout, stderr } = await bundle.run();
      expect([stdout, sources(), stderr.includes('"/run/lock" is empty')], start).toEqual([
        'write:/new=EROFS',
        [],
        isEmpty,
      ]);
    }
  });

  test('of format 1 opens, runs and reverts', async () => {
    const bundle = makeBundle();
    const stored = new URL('../../test/fixtures/stored-1/', import.meta.url);
    cpSync(stored, bundle.folder, { recursive: true });
    const [original] = readdirSync(stored).filter((name) => name.includes('original'));
    expect(await seen(bundle)).toBe('EPERM EPERM');
    await bundle.entitle(['revert']);
    expect(bundle.text()).toBe(readFileSync(new URL(original, stored), 'utf8'));
  });
});
