// What entitle says where the engine cannot start a container, whatever its client's wording.
import { expect, onTestFinished, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST } from '../harness/private-host.mjs';
import { userHost } from '../harness/user-host.mjs';

needing(PRIVATE_HOST, 'new-clients')('an engine that cannot start a container', () => {
  test("gives a trial its own reason under both clients, and doctor does not blame the wrapper for runc's fault", async () => {
    const host = await userHost();
    onTestFinished(() => host.stop());
    const reason = async () => (await host.json('suggest', '--', 'docker', 'run', IMAGE, '/missing')).error;
    expect(await reason()).toMatch(/\/missing.*no such file/);
    await host.useNewClients();
    expect(await reason()).toMatch(/\/missing.*no such file/);

    await host.must(['mv', '/usr/sbin/runc', '/usr/sbin/real-runc']);
    const failing = 'case " $* " in *" create "*) printf "one\\ntwo\\n" >&2; exit 1 ;; esac';
    host.write('/usr/sbin/runc', `#!/bin/sh\n${failing}\nexec /usr/sbin/real-runc "$@"\n`, 0o755);
    const { stdout } = await host.run(['entitle', 'doctor']);
    expect(stdout).toMatch(/docker +a container does not run without the wrapper either/);
    expect(stdout).not.toContain('\\u000a');
  });
});
