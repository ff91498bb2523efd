import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeBundle } from '../harness/bundle.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { until, WRAPPER } from '../harness/programs.mjs';
import { mockEngine } from '../harness/promises.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind } from '../harness/specs.mjs';

async function withSocket() {
  const socket = `${scratch()}/docker.sock`;
  await mockEngine(socket);
  return (spec) => spec.mounts.push(bind(socket, '/run/docker.sock'));
}

needing(PRIVATE_HOST)('under load', () => {
  test.each(['network.none', 'network.none,engine.api=events:read'])(
    'twelve starts at once from one bundle all hold to %s',
    async (request) => {
      const bundle = makeBundle({ request, args: ['probe', 'tcp', 'engine:/info'], edit: await withSocket() });
      const original = bundle.text();
      const results = await Promise.all(
        Array.from({ length: 12 }, (_, index) =>
          bundle.wrapper(['--log', '/dev/null', 'run', `${bundle.id}-${index}`]),
        ),
      );
      expect(results.map(({ stdout }) => stdout)).toEqual(
        Array(12).fill(`tcp=EPERM\nengine:/info=${request.includes('engine') ? 403 : 200}`),
      );
      await bundle.entitle(['revert']);
      expect(bundle.text()).toBe(original);
      await until('the last filter', () => readdirSync(bundle.folder).length === 2);
    },
  );

  test('500 lifecycles leave no file, process or mount behind', { timeout: 900_000 }, async ({ onTestFinished }) => {
    const host = await privateHost();
    onTestFinished(() => host.stop());
    const bundle = makeBundle({ request: 'network.user,security.confined', edit: await withSocket() });
    // Every tenth has an API filter, and each starts from a fresh config.json as an engine's does.
    writeFileSync(`${bundle.home}/0.json`, bundle.text().replace('network.user', 'engine.api=events:read'));
    writeFileSync(`${bundle.home}/1.json`, bundle.text());
    const TMPDIR = scratch();
    const options = { env: { ...bundle.env, TMPDIR } };
    const look = async () =>
      [
        await host.must(['find', '/run', TMPDIR, bundle.folder, '-maxdepth', '2', '-not', '-path', '*/rootfs/*']),
        await host.must(['ps', '-eo', 'comm']),
        readFileSync(host.inside('/proc/1/mountinfo'), 'utf8'),
      ].map((text) => text.split('\n').sort());
    const script = `cd "$1"; for n in $(seq "$2"); do
      cp ../$((n % 10 != 1)).json config.json
      "$0" create "$3" </dev/null >/dev/null 2>&1; "$0" start "$3"; "$0" delete --force "$3"
    done`;
    const lifecycles = (count) =>
      host.must(['sh', '-ec', script, WRAPPER, bundle.folder, String(count), bundle.id], options);
    const settled = () => until('the filters to end', async () => (await look())[1].length <= 4);

    await lifecycles(2);
    await settled();
    const before = await look();
    await lifecycles(500);
    await settled();
    expect(await look()).toEqual(before);
  });
});
