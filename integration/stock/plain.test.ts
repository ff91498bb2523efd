// Plain settings in each form, on a host that has no wrapper.
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../harness/engines.mjs';
import { needing } from '../harness/needs.mjs';
import { must } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { doneBy, imageOf, STOCK, wholeJob } from '../images/stock.mjs';

let host;
const wordsOf = async (line) => (await host.must(['sh', '-c', `printf '%s\\n' ${line}`])).split('\n');

/** What kubectl makes of a manifest and a patch. */
async function patched(folder, patch) {
  writeFileSync(`${folder}/patch.yaml`, patch);
  const words = ['patch', '--local', '-f', `${folder}/app.yaml`, '--patch-file', `${folder}/patch.yaml`, '-o', 'json'];
  return JSON.parse(await must([`${rootPath('kubectl')}/bin/kubectl`, '--kubeconfig=/dev/null', ...words]));
}

const deployment = (container, { annotations = {}, ...spec } = {}) =>
  JSON.stringify({
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name: 'shop', namespace: 'sales' },
    spec: { template: { metadata: { annotations }, spec: { containers: [{ name: 'app', ...container }], ...spec } } },
  });

needing(STOCK_HOST, 'kubectl')('plain settings', () => {
  beforeAll(async () => {
    host = await stockHost({ withWrapper: false });
  });
  afterAll(() => host?.stop());

  test('are offered where the wrapper is missing', async () => {
    expect((await host.json('suggest', '--image', 'nginx')).error).toContain('suggest --plain');
  });

  test('are found by a user without root, for an engine on another machine, and leave nothing behind', async () => {
    const before = await host.belongings();
    const gid = await host.must(['stat', '-c', '%g', '/run/docker.sock']);
    const elsewhere = `hostname laptop; exec setpriv --reuid=1500 --regid=${gid} --clear-groups env HOME=/tmp/none "$@"`;
    const line = await host.must([
      ...['unshare', '--uts', '--net', '--pid', '--fork', '--mount-proc', 'sh', '-c', elsewhere, 'sh'],
      ...['entitle', 'suggest', '--plain', '--', 'docker', 'run', imageOf('nginx')],
    ]);
    expect(await host.belongings()).toBe(before);
    expect(line).toMatch(/^docker run --cap-drop=ALL .*--read-only/);
    expect(await wholeJob(host, ['docker'], 'nginx', await wordsOf(line))).toBe(doneBy('nginx'));
  });

  test.concurrent.each(Object.keys(STOCK).filter((name) => name !== 'nginx'))(
    'let %s do its whole job',
    async (name) => {
      const { answer, stderr } = await host.json('suggest', '--plain', '--', 'docker', 'run', imageOf(name));
      expect(answer, stderr).toMatch(/--cap-drop=ALL .*--read-only/);
      expect(await wholeJob(host, ['docker'], name, await wordsOf(answer))).toBe(doneBy(name));
    },
  );

  test.concurrent('take away what the command could do without them', async () => {
    const script = `for try in 'touch /etc/x' 'chown 5 /tmp' 'unshare -U true' 'mount -t tmpfs none /tmp' 'ip link show eth0'
      do $try >/dev/null 2>&1 && echo yes || echo no; done
      ulimit -n; cp /bin/busybox /tmp/echo; /tmp/echo runs`;
    const command = ['docker', 'run', '--rm', '--privileged', '--ulimit', 'nofile=900:5000', IMAGE, 'sh', '-c', script];
    const request = 'network.none,security.confined,security.keep=none,security.fs-read-only,resources.open-files=1000';
    const { answer } = await host.json(
      'explain',
      '--plain',
      '--seccomp',
      `${scratch()}/a b.json`,
      '-e',
      request,
      '--',
      ...command,
    );
    expect((await host.must(command)).split('\n')).toEqual([...Array(5).fill('yes'), '900', 'runs']);
    expect((await host.must(['sh', '-c', answer])).split('\n')).toEqual([...Array(5).fill('no'), '900', 'runs']);
  });

  test.concurrent('make an override file that replaces what a service had, and that Compose runs', async () => {
    const folder = scratch({
      'compose.yaml': `services:
        cache:
          image: redis
          runtime: entitled-runc
          annotations: {${REQUEST}: "resources.memory=200M,network.allow=none"}
          cap_add: [NET_RAW]
          volumes: [data:/data]
          deploy: {resources: {limits: {memory: 1G}}}\nvolumes: {data: }`,
    });
    const { answer, workloads, stderr } = await host.json(
      'suggest',
      '--plain',
      '--seccomp',
      `${folder}/seccomp.json`,
      folder,
    );
    expect(
      workloads[0].unsaid?.map(({ entitlement }) => entitlement),
      stderr + workloads[0].refusal,
    ).toContain('network.allow=none');
    writeFileSync(`${folder}/compose.override.yaml`, answer);
    const compose = (...words) => host.must(['env', `--chdir=${folder}`, 'docker', 'compose', '-p', 'plain', ...words]);
    await compose('up', '-d');
    try {
      const [{ HostConfig }] = JSON.parse(await host.docker('inspect', 'plain-cache-1'));
      expect(HostConfig).toMatchObject({
        Runtime: 'runc',
        CapDrop: ['ALL'],
        ReadonlyRootfs: true,
        Memory: 200 * 2 ** 20,
      });
      expect(HostConfig.CapAdd).not.toContain('NET_RAW');
      const job = `until redis-cli ping; do sleep 0.2; done; ${STOCK.redis.store}; ${STOCK.redis.fetch}; ! touch /etc/x`;
      expect(await compose('exec', '-T', 'cache', 'timeout', '30', 'sh', '-ec', job)).toMatch(/kept$/);
    } finally {
      await compose('down', '--volumes');
    }
  });

  test.concurrent('make a patch that kubectl merges, with the Pod Security level of the result', async () => {
    const folder = scratch({
      'app.yaml': deployment(
        {
          image: 'shop',
          securityContext: { runAsUser: 1000, capabilities: { add: ['NET_RAW'] } },
          resources: { requests: { memory: '1Gi' } },
          volumeMounts: [{ name: 'data', mountPath: '/data' }],
        },
        {
          annotations: {
            [REQUEST]:
              'security.confined,security.keep=none,security.non-root,security.fs-write=/srv/a.b,resources.memory=256M',
          },
          runtimeClassName: 'entitled-runc',
          volumes: [{ name: 'data', emptyDir: {} }],
        },
      ),
    });
    const { answer, podSecurity } = await host.json('explain', '--plain', `${folder}/app.yaml`);
    expect(podSecurity).toEqual([{ name: 'Deployment/shop', level: 'restricted', lacks: [] }]);
    const { metadata, spec } = (await patched(folder, answer)).spec.template;
    const [{ image, securityContext, resources, volumeMounts }] = spec.containers;
    expect([image, spec.runtimeClassName, metadata.annotations ?? {}]).toEqual(['shop', undefined, {}]);
    expect(securityContext).toMatchObject({ runAsUser: 1000, runAsNonRoot: true, readOnlyRootFilesystem: true });
    expect(securityContext.capabilities.add ?? []).toEqual([]);
    expect(resources).toEqual({ limits: { memory: '256Mi' }, requests: { memory: '256Mi' } });
    expect(volumeMounts.map(({ mountPath }) => mountPath).sort()).toEqual(['/data', '/run', '/srv/a.b', '/tmp']);
    expect(volumeMounts.map(({ name }) => name).sort()).toEqual(spec.volumes.map(({ name }) => name).sort());
  });

  test.concurrent.each([
    ['/etc', false],
    ['/mnt', true],
  ])("give a pod that writes to %s an emptyDir only if that hides nothing of the image's", async (place, isEmpty) => {
    const command = ['sh', '-ec', 'trap exit TERM; touch $(PLACE)/made; httpd -p 8080 -h /etc; sleep 999 & wait'];
    const container = {
      image: IMAGE,
      command,
      env: [{ name: 'PLACE', value: place }],
      ports: [{ containerPort: 8080 }],
    };
    const folder = scratch({ 'app.yaml': deployment(container) });
    const { answer, workloads } = await host.json('suggest', '--plain', `${folder}/app.yaml`);
    expect(workloads[0].refusal).toBeUndefined();
    const [{ securityContext, volumeMounts = [] }] = (await patched(folder, answer)).spec.template.spec.containers;
    expect(securityContext.capabilities.drop).toEqual(['ALL']);
    expect([
      securityContext.readOnlyRootFilesystem === true,
      volumeMounts.some(({ mountPath }) => mountPath === place),
    ]).toEqual([isEmpty, isEmpty]);
  });
});
