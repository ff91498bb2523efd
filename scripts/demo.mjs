// Runs one real container twice, without and with entitlements, and shows what changed.
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { isRoot, must, PROJECT, which } from '../integration/harness/programs.mjs';
import { buildRootfs } from '../integration/harness/rootfs.mjs';

const [WRAPPER, ENTITLE] = ['entitled-runc', 'entitle'].map((name) => `${PROJECT}/bin/${name}`);
const REQUEST = 'network.none,security.confined,security.fs-read-only';

const TRIES = {
  'open a TCP port': 'httpd -p 8080',
  'make a user namespace': 'unshare -U true',
  'write to /etc': 'touch /etc/new',
  'write to /tmp': 'touch /tmp/new',
  'talk through a pipe': 'echo hello | cat',
};

async function demonstrate(folder) {
  const runc = which('runc');
  if (!runc || !which('busybox')) {
    throw new Error('it needs runc and busybox. Run: sudo apt-get install runc busybox-static');
  }
  console.log(`Building a busybox root filesystem, for a ${isRoot ? '' : 'rootless '}container.`);
  await buildRootfs(`${folder}/rootfs`);
  await must([runc, 'spec', ...(isRoot ? [] : ['--rootless'])], { cwd: folder });
  const spec = JSON.parse(readFileSync(`${folder}/config.json`, 'utf8'));
  const script = Object.values(TRIES).map(
    (command) => `if (${command}) >/dev/null 2>&1; then echo yes; else echo no; fi`,
  );
  Object.assign(spec.process, { terminal: false, args: ['sh', '-c', script.join('\n')] });
  spec.root.readonly = false;
  if (!isRoot) spec.linux.namespaces.push({ type: 'network' });
  // A policy of its own, so that the host's does not colour the first run.
  writeFileSync(`${folder}/policy.toml`, '', { mode: 0o600 });
  const options = { cwd: folder, env: { ENTITLED_RUNC_POLICY: `${folder}/policy.toml` } };

  const results = [];
  for (const request of ['', REQUEST]) {
    writeFileSync(
      `${folder}/config.json`,
      JSON.stringify({ ...spec, annotations: { 'io.entitled-runc.entitlements': request } }),
    );
    results.push(
      (await must([WRAPPER, '--root', `${folder}/state`, 'run', `demo-${process.pid}`], options)).split('\n'),
    );
  }
  const row = (what, without, withThem) => console.log(`${what.padEnd(26)}${without.padEnd(10)}${withThem}`);
  console.log();
  row('The container could', 'without', 'with entitlements');
  for (const [index, what] of Object.keys(TRIES).entries()) row(`  ${what}`, results[0][index], results[1][index]);
  console.log('\nThe second run asked for three entitlements:');
  for (const name of REQUEST.split(',')) {
    const { summary } = JSON.parse(await must([ENTITLE, 'list', name, '--json'], options));
    console.log(`  ${name.padEnd(24)}${summary}`);
  }
  console.log('\nTo see what one is for and exactly what it changes, run: bin/entitle list network.none');
}

const folder = mkdtempSync(`${tmpdir()}/entitled-runc-demo-`);
chmodSync(folder, 0o755);
try {
  await demonstrate(folder);
} catch (error) {
  console.error(`The demo did not run: ${error.stderr || error.message}`);
  if (!isRoot) console.error('Without root it needs unprivileged user namespaces. Otherwise run: sudo npm start');
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
