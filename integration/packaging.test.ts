import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeBundle } from './harness/bundle.mjs';
import { CONTAINERS, needing } from './harness/needs.mjs';
import { must, PROJECT, run } from './harness/programs.mjs';
import { CACHE } from './harness/roots.mjs';
import { scratch } from './harness/scratch.mjs';

/** npm needs this user's own settings to reach a registry, but not those of the script that started the tests. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?:config_(?:local_|global_)?prefix|package|lifecycle)/.test(name),
  ),
);
const npm = (cwd, ...args) => must(['npm', ...args, '--no-audit', '--no-fund', '--prefer-offline'], { cwd, env });

/** A repository of the project's files as they are now. Packing in the checkout would rebuild it under other tests. */
async function repository() {
  const folder = scratch();
  const files = await must(
    ['git', '-c', 'safe.directory=*', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    { cwd: PROJECT },
  );
  await must(['tar', '--null', '--ignore-failed-read', '-T', '-', '-cf', `${folder}/files.tar`], {
    cwd: PROJECT,
    input: files,
  });
  const script =
    'mkdir repo; cd repo; tar -xf ../files.tar; git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm test';
  await must(['sh', '-ec', script], { cwd: folder });
  return `${folder}/repo`;
}

async function expectItRuns(bin, launcher = `${bin}/entitled-runc`) {
  const { root, folder, id, env: own } = makeBundle({ request: 'network.none', args: ['probe', 'tcp'] });
  expect(await must([launcher, '--root', root, 'run', '-b', folder, id], { env: own })).toBe('tcp=EPERM');
  expect(await must([`${bin}/entitle`, 'explain', folder], { env: own })).toContain(
    'network.none (from the annotation)',
  );
}

const CONSUMER = `import { enforce, EntitlementsManager, OciProfile, type Spec, voidEntitlement } from 'entitled-runc';
const spec: Spec = { process: { args: ['true'] } };
const hide = voidEntitlement('acme.hide', (profile: OciProfile) => profile.addMaskedPaths('/srv'));
const masked: string[] | undefined = new EntitlementsManager(spec).add(hide).profile.spec.linux?.maskedPaths;
// @ts-expect-error: a request is text
const wrong = () => enforce(spec, 1);
console.log(masked?.[0], enforce(spec, 'security.confined').spec.process?.noNewPrivileges, typeof wrong);
`;

needing(
  CONTAINERS,
  'git',
  'npm',
  'debian-13',
)('installed as a user would, into a prefix with a space in it', () => {
  test('from a tarball, it runs a container, and installs the native launcher that it was packed with', async () => {
    const repo = await repository();
    await must(['cp', '-a', `${PROJECT}/node_modules`, repo]);
    await must(['ln', '-s', CACHE, `${repo}/.cache`]);
    await npm(repo, 'pack');
    const tarball = `${repo}/${readdirSync(repo).find((name) => name.endsWith('.tgz'))}`;
    const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'a' }, spec: { containers: [{ name: 'app' }] } };
    const words = ['entitle', 'explain', '--plain', '-e', 'security.fs-read-only', '-'];
    const options = { cwd: scratch(), env, input: JSON.stringify(pod) };
    expect(
      await must(['npx', '--yes', '--offline', '--cache', scratch(), '--package', tarball, ...words], options),
    ).toContain('readOnlyRootFilesystem: true');
    const prefix = `${scratch()}/my tools`;
    await npm(repo, 'install', '--global', '--prefix', prefix, tarball);
    await expectItRuns(`${prefix}/bin`);

    const root = scratch();
    const launcher = `${root}/usr/local/libexec/entitled-runc/docker/entitled-runc`;
    for (const [flags, kind] of [
      [[], 'native'],
      [['--sh'], 'sh'],
    ]) {
      await must([`${prefix}/bin/entitle`, 'install', 'docker', '--prefix', root, ...flags]);
      expect((await run([`${prefix}/bin/entitle`, 'doctor', '--prefix', root])).stdout).toContain(
        `with the ${kind} launcher`,
      );
      await expectItRuns(`${prefix}/bin`, launcher);
    }
  });

  test('from a git URL, globally, it runs a container', async () => {
    const prefix = `${scratch()}/my tools`;
    await npm(scratch(), 'install', '--global', '--prefix', prefix, `git+file://${await repository()}`);
    await expectItRuns(`${prefix}/bin`);
  });

  test('from a git URL into a project, it runs a container, and a TypeScript project compiles against it', async () => {
    const project = `${scratch({ 'my app/package.json': '{"type":"module"}', 'my app/main.ts': CONSUMER })}/my app`;
    await npm(project, 'install', `git+file://${await repository()}`);
    await expectItRuns(`${project}/node_modules/.bin`);
    const tsc = [
      process.execPath,
      `${PROJECT}/node_modules/typescript/bin/tsc`,
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      'main.ts',
    ];
    expect(await run(tsc, { cwd: project })).toMatchObject({ exitCode: 0, stdout: '' });
    expect(await must([process.execPath, 'main.js'], { cwd: project })).toBe('/srv true function');
  });

  test('npm start shows one container with and without entitlements', async () => {
    expect(await must([process.execPath, 'scripts/demo.mjs'], { cwd: PROJECT })).toMatch(/open a TCP port +yes +no\n/);
  });
});
