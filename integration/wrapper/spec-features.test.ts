import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALLOW_ALL, observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { run, until } from '../harness/programs.mjs';
import { compile } from '../harness/rootfs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { REQUEST } from '../harness/specs.mjs';

const request = 'network.none,security.confined';

needing(CONTAINERS)('under entitlements, a spec with', () => {
  test('hooks runs them', async () => {
    const file = `${scratch()}/state`;
    const edit = (spec) =>
      Object.assign(spec, { hooks: { createRuntime: [{ path: '/bin/sh', args: ['sh', '-c', 'cat >"$0"', file] }] } });
    expect(await observe(['tcp'], { request, edit })).toEqual({ tcp: 'EPERM' });
    expect(JSON.parse(readFileSync(file, 'utf8')).annotations[REQUEST]).toBe(request);
  });

  test("a user namespace runs, with its root counted as not the host's", async () => {
    const edit = (spec) => {
      const mappings = [{ containerID: 0, hostID: 200000, size: 65536 }];
      Object.assign(spec.linux, { uidMappings: mappings, gidMappings: mappings, sysctl: {} }).namespaces.push({
        type: 'user',
      });
    };
    const options = { edit, policy: ALLOW_ALL };
    const questions = ['uid', 'net-admin', 'ptrace'];
    expect(Object.values(await observe(questions, options))).toEqual(['0', 'EPERM', 'ok']);
    expect(
      Object.values(
        await observe(questions, { ...options, request: 'network.admin,security.confined,security.non-root' }),
      ),
    ).toEqual(['0', 'ok', 'EPERM']);
  });

  test("seccomp notify reaches its listener, which gets the container process's state", async () => {
    const folder = scratch();
    await compile('listener', `${folder}/listener`);
    const listener = run([`${folder}/listener`, `${folder}/socket`], { timeout: 30_000 });
    await until('the listener', () => existsSync(`${folder}/socket`));
    const edit = ({ linux: { seccomp } }) => {
      Object.assign(seccomp, { listenerPath: `${folder}/socket`, listenerMetadata: 'for the listener' });
      for (const rule of seccomp.syscalls) rule.names = rule.names.filter((name) => name !== 'setpriority');
      seccomp.syscalls.push({ names: ['setpriority'], action: 'SCMP_ACT_NOTIFY' });
    };
    expect(await observe(['nice', 'tcp'], { request, edit })).toEqual({ nice: 'EXDEV', tcp: 'EPERM' });
    expect(JSON.parse((await listener).stdout)).toMatchObject({
      metadata: 'for the listener',
      fds: ['seccompFd'],
      state: { annotations: { [REQUEST]: request } },
    });
  });
});
