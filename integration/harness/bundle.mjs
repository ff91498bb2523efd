import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ENTITLE, must, RUNTIME, run, WRAPPER } from './programs.mjs';
import { scratch } from './scratch.mjs';
import { answers, runnable } from './specs.mjs';

export const ALLOW_ALL = 'allow = ["*"]\n';

/**
 * A bundle with a policy and a runtime state of its own. `base` names an engine's spec, `edit` changes it, and
 * `files` go beside the policy. Its containers are removed when the test ends.
 */
export function makeBundle({ base = 'docker-default', edit, policy = '', files, ...process } = {}) {
  const home = scratch({ 'policy.toml': policy, 'bundle/config.json': '', ...files });
  const folder = `${home}/bundle`;
  const config = `${folder}/config.json`;
  const root = `${home}/state`;
  const id = basename(home);
  execFileSync('cp', ['-a', globalThis.process.env.TEST_ROOTFS, `${folder}/rootfs`]);
  const spec = runnable(base, process);
  edit?.(spec, home);
  writeFileSync(config, `${JSON.stringify(spec, null, 2)}\n`);

  onTestFinished(async () => {
    for (const left of existsSync(root) ? readdirSync(root) : []) {
      await run([RUNTIME, '--root', root, 'delete', '-f', left]);
    }
  });
  const env = { ENTITLED_RUNC_POLICY: `${home}/policy.toml` };
  const withEnv = (options) => ({ cwd: folder, ...options, env: { ...env, ...options?.env } });
  const wrapper = (args, options) => run([WRAPPER, '--root', root, ...args], withEnv(options));
  return {
    ...{ home, folder, config, root, id, env, wrapper },
    runc: (args, options) => run([RUNTIME, '--root', root, ...args], withEnv(options)),
    entitle: (args, options) => run([ENTITLE, ...args], withEnv(options)),
    run: (options) => wrapper(['run', id], options),
    text: () => readFileSync(config, 'utf8'),
    spec: () => JSON.parse(readFileSync(config, 'utf8')),
    change(work) {
      const current = this.spec();
      work(current);
      writeFileSync(config, JSON.stringify(current));
    },
    /** Leaves the container running. It must not inherit our pipes, or we would wait for it. */
    async start(by = wrapper) {
      const { exitCode } = await by(['--log', `${home}/start.log`, 'run', '-d', id], { stdio: 'ignore' });
      expect(exitCode, exitCode && readFileSync(`${home}/start.log`, 'utf8')).toBe(0);
      return this;
    },
  };
}

/** Gives a bundle a user namespace, and its files the owners that they would then have. */
export async function inUserNamespace(bundle, hostID = 100_000) {
  const root = `${bundle.folder}/rootfs`;
  for (const path of (await must(['find', root, '!', '-type', 'l'])).split('\n')) {
    const { uid, gid, mode } = statSync(path);
    chownSync(path, uid + hostID, gid + hostID);
    chmodSync(path, mode);
  }
  bundle.change(({ linux }) => {
    const mappings = [{ containerID: 0, hostID, size: 65_536 }];
    Object.assign(linux, { uidMappings: mappings, gidMappings: mappings, sysctl: {} });
    linux.namespaces.push({ type: 'user' });
  });
  return bundle;
}

export const sleeping = (options) => makeBundle({ args: ['sleep', '300'], ...options }).start();

/** What the kernel answers to `questions` in a real container. */
export async function observe(questions, options) {
  const { exitCode, stdout, stderr } = await makeBundle({ ...options, args: ['probe', ...questions] }).run();
  expect(exitCode, stderr).toBe(0);
  return answers(stdout);
}

/** A refusal as engines need it: one line, no stack trace, and none of the phrases that they read a meaning into. */
export function expectRefusal({ exitCode, stdout, stderr }, pattern, code = 1) {
  expect(stderr).toMatch(pattern);
  expect(stderr).toMatch(/^entitled-runc: [^\n]+$/);
  expect(stderr).not.toMatch(
    /permission denied|operation not permitted|no such file or directory|does not exist|planner failed/i,
  );
  expect({ exitCode, stdout }).toEqual({ exitCode: code, stdout: '' });
}
