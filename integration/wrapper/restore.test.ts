import { expect, test } from 'vitest';
import { expectRefusal, makeBundle, sleeping } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { which } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';

// CRIU needs more of a kernel than test hosts have, so this stands in for the two commands that call it.
const withoutCriu = () => {
  const script = `#!/bin/sh\ncase $3 in checkpoint | restore) echo "$3 reached" ;; *) exec ${which('runc')} "$@" ;; esac\n`;
  return { env: { ENTITLED_RUNC_RUNTIME: `${scratch({ runc: script })}/runc` } };
};

needing(CONTAINERS)('restore', () => {
  test('reaches runc under the entitlements of the checkpoint, and under no others', async () => {
    const bundle = await sleeping({ request: 'network.none,security.confined' });
    const call = (command) => bundle.wrapper([command, '--image-path', 'image', bundle.id], withoutCriu());
    expect((await call('checkpoint')).stdout).toBe('checkpoint reached');
    await bundle.entitle(['revert']);
    expect((await call('restore')).stdout).toBe('restore reached');
    expect(bundle.spec().process.noNewPrivileges).toBe(true);
    for (const request of ['network.none', '']) {
      bundle.change((spec) => Object.assign(spec.annotations, { [REQUEST]: request }));
      expectRefusal(await call('restore'), /checkpoint was taken under network.none,security.confined/);
    }
  });

  test("of plain runc's checkpoint is refused under entitlements, and passes without", async () => {
    const restore = (request) => makeBundle({ request }).wrapper(['restore', 'id'], withoutCriu());
    expectRefusal(await restore('network.none'), /taken under no entitlements/);
    expect((await restore()).stdout).toBe('restore reached');
  });
});
