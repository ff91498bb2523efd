import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeBundle } from '../harness/bundle.mjs';
import { hostileImage, makeCanary, SEARCH, SECRET, stateOf } from '../harness/hostile-image.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { isCrun, must, WRAPPER } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind, REQUEST } from '../harness/specs.mjs';

needing(CONTAINERS)('hostile images in real containers', () => {
  test('the search finds the canary where a container does have it', async () => {
    const canary = makeCanary(scratch());
    const before = stateOf(canary);
    const edit = (spec) => spec.mounts.push(bind(canary, '/run/lock'));
    expect((await makeBundle({ args: ['sh', '-c', SEARCH], edit }).run()).stdout).toContain(SECRET);
    expect(stateOf(canary)).not.toEqual(before);
  });

  test("none reads or changes the host's folder", async () => {
    const canary = makeCanary(scratch());
    const before = stateOf(canary);
    const outputs = [];
    for (let seed = 0; seed < 24; seed++) {
      const bundle = makeBundle({ args: ['sh', '-c', SEARCH] });
      const request = hostileImage(`${bundle.folder}/rootfs`, seed, canary);
      bundle.change((spec) => Object.assign(spec.annotations, { [REQUEST]: request }));
      const { stdout, stderr } = await bundle.run();
      // What does not run is refused by us, in our own words.
      expect(stdout || stderr, `seed ${seed}`).toMatch(/^ran$|^entitled-runc: security\.fs-write=[^\n]*$/);
      outputs.push(stdout);
    }
    expect(stateOf(canary)).toEqual(before);
    expect(outputs.filter(Boolean).length).toBeGreaterThan(12);
  });

  test('on a nosuid root, a setuid program gains nothing in an exec either', async () => {
    const secretFor = async (flags, request) => {
      const bundle = makeBundle({ request, uid: 1000, args: ['sleep', '300'] });
      const root = `${bundle.folder}/rootfs`;
      chmodSync(`${root}/bin/probe`, 0o4755);
      bundle.change((spec) => Object.assign(spec.process, { noNewPrivileges: false }));
      const process = JSON.stringify({ ...bundle.spec().process, args: ['probe', 'read:/secret'] });
      const file = `${scratch({ process })}/process`;
      const script = `mount --bind rootfs rootfs; mount -o remount,bind,${flags} rootfs
        "$0" --root "$1" run -d "$2" >/dev/null 2>&1; "$0" --root "$1" exec -p "$3" "$2"`;
      return must(['unshare', '--mount', 'sh', '-ec', script, WRAPPER, bundle.root, bundle.id, file], {
        cwd: bundle.folder,
        env: bundle.env,
      });
    };
    // crun clears the flag for every container.
    expect([
      await secretFor('suid', 'security.fs-read-only'),
      await secretFor('nosuid', ''),
      await secretFor('nosuid', 'security.fs-read-only'),
    ]).toEqual(['ok', isCrun ? 'ok' : 'EACCES', 'EACCES'].map((answer) => `read:/secret=${answer}`));
  });
});
