import { cpSync, existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { localHost } from '../../src/index.js';
import { startDocker } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { must, PROJECT } from '../harness/programs.mjs';
import { CACHE, rootPath } from '../harness/roots.mjs';

const OWN_AUTHORITIES = '/usr/local/share/ca-certificates';

/** What can differ in a container: nested cgroups, mounts and engines, and "entitle" without the probe. */
const SHORT = [
  ...['entitlements/resources', 'entitlements/filesystem', 'entitlements/host.', 'wrapper/update', 'wrapper/drop-in'],
  ...['engines/docker.', 'engines/egress-resolver', 'cli/doctor', 'cli/suggest', 'cli/reading'],
];

/** The short run uses this machine's Debian roots, where the full one builds its own. */
const SUITE = process.env.TEST_IMAGE === 'short' ? [`--volume=${CACHE}:/project/.cache`, 'suite', ...SHORT] : ['suite'];

/** What --privileged gives, less the capabilities that this host lacks and on which it would fail. */
function nearlyPrivileged() {
  return [
    ...localHost()
      .capabilities()
      .map((name) => `--cap-add=${name}`),
    ...['seccomp', 'apparmor', 'systempaths'].map((option) => `--security-opt=${option}=unconfined`),
    '--device-cgroup-rule=a *:* rwm',
  ];
}

needing(PRIVATE_HOST, 'bookworm')('Dockerfile.test', () => {
  test('passes the integration suite on a base made with debootstrap', async ({ onTestFinished }) => {
    const host = await privateHost({ sharesNetwork: true, unified: true });
    onTestFinished(() => host.stop());
    await startDocker(host, undefined, { bridge: 'none', 'ip-forward': false });

    const base = `${host.folder}/base`;
    await must(['cp', '-a', rootPath('bookworm'), base]);
    // The build reaches the package mirrors as this machine does, so it trusts whom this machine does.
    if (existsSync(OWN_AUTHORITIES)) cpSync(OWN_AUTHORITIES, base + OWN_AUTHORITIES, { recursive: true });
    const load =
      'tar -C "$0" -c . | docker import --change "ENV NODE_EXTRA_CA_CERTS=/etc/ssl/certs/ca-certificates.crt" - base';
    await host.must(['sh', '-c', load, base]);

    await host.must([
      'docker',
      'build',
      '--network=host',
      '--build-arg=BASE=base',
      '-f',
      `${PROJECT}/Dockerfile.test`,
      '-t',
      'suite',
      PROJECT,
    ]);
    const { all, exitCode } = await host.run(
      ['docker', 'run', '--rm', '--init', '--network=host', '-e', 'NO_COLOR=1', ...nearlyPrivileged(), ...SUITE],
      { all: true },
    );
    const failures = all.match(/^ FAIL .*\n.*/gm) ?? [];
    expect(exitCode, [...failures, all.slice(-5000)].join('\n')).toBe(0);
    expect(all).toMatch(/Tests +(\d+) passed \(\1\)/);
    // Not as vitest's own line, which would be counted twice.
    console.log(`In the container: ${/Tests +(\d+ passed)/.exec(all)[1]}`);
  });
});
