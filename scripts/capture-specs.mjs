// Refreshes test/fixtures with the specs that real engines hand to runc. Needs root.
// TEST_ROOT names the Debian root whose engines to run. With TEST_ENGINES, it writes only the specs of Docker 29 and containerd 2.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { kubelet } from '../integration/harness/cri.mjs';
import { IMAGE, preparePodman, startContainerd, startDocker } from '../integration/harness/engines.mjs';
import setUp from '../integration/harness/global-setup.mjs';
import { privateHost } from '../integration/harness/private-host.mjs';
import { PROJECT } from '../integration/harness/programs.mjs';
import { OWN_ENGINES } from '../integration/harness/roots.mjs';

const RECORDER = '/run/recorder/runc';
const SCRIPT = `#!/bin/sh
for word; do [ "$last" = --bundle ] && cp "$word/config.json" /run/recorder/spec; last=$word; done
exec /usr/sbin/runc "$@"
`;

const NEWER = { 'cri-container': 'containerd-2-cri', 'docker-image-mount': 'docker-29' };

const tearDown = await setUp();
const host = await privateHost();
function save(given, path = host.inside('/run/recorder/spec')) {
  const name = OWN_ENGINES ? NEWER[given] : given;
  if (!name) return;
  const text = readFileSync(path, 'utf8').replaceAll(host.cgroup, '/containers');
  writeFileSync(`${PROJECT}/test/fixtures/${name}.json`, `${text}\n`);
}

try {
  host.write(RECORDER, SCRIPT, 0o755);
  mkdirSync(host.inside('/run/volume'));
  await host.must(['runc', 'spec', '--bundle', host.folder]);
  save('runc-default', `${host.folder}/config.json`);

  await startContainerd(host, () => {
    const path = host.inside('/etc/containerd/config.toml');
    const table = 'plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc';
    const entry = `[${table}]\nruntime_type = "io.containerd.runc.v2"\n[${table}.options]\nBinaryName = "${RECORDER}"\n`;
    writeFileSync(path, readFileSync(path, 'utf8') + entry);
  });
  await host.must([
    'ctr',
    'run',
    '--rm',
    '--cgroup',
    `${host.cgroup}/ctr`,
    '--runc-binary',
    RECORDER,
    IMAGE,
    'one',
    'true',
  ]);
  save('ctr-default');
  const cri = await kubelet(host);
  const pod = await cri.runPod({});
  save('cri-sandbox');
  await pod.start('app');
  save('cri-container');
  cri.close();

  await startDocker(host, undefined, { runtimes: { recorder: { path: RECORDER } }, features: {} });
  const variants = {
    'docker-default': ['-v', '/run/volume:/data'],
    'docker-privileged': ['--privileged'],
    'docker-host-namespaces': ['--network=host', '--pid=host', '--ipc=host', '--uts=host'],
    'docker-nonroot-ulimit': ['--user=1000', '--init', '--ulimit=core=-1'],
    ...(OWN_ENGINES && { 'docker-image-mount': ['--mount', `type=image,src=${IMAGE},dst=/image`] }),
  };
  for (const [name, flags] of Object.entries(variants)) {
    // The spec is recorded even where runc then fails, as it does with --privileged on some hosts.
    await host.run(['docker', 'run', '--rm', '--runtime=recorder', ...flags, IMAGE, 'true']);
    save(name);
  }

  await preparePodman(host);
  await host.must(['podman', '--runtime', RECORDER, 'run', '--rm', '--cgroup-parent', host.cgroup, IMAGE, 'true']);
  save('podman-default');
} finally {
  await host.stop();
  tearDown();
}
