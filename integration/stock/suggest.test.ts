// entitle suggest on every stock image. It takes too long for "npm test".
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { doneBy, imageOf, STOCK, wholeJob } from '../images/stock.mjs';

const DATABASE = ['network.allow=none', 'network.user', 'security.fs-read-only', 'security.service'];
const UNPRIVILEGED = ['security.confined', 'security.fs-read-only', 'security.non-root'];

/** What the answer must hold, and the most capabilities that it may keep: those that people add back by hand. */
const BY_HAND = {
  nginx: [
    ['network.allow=none', 'network.server', 'security.fs-write=/var/cache/nginx', 'security.service'],
    'chown setgid setuid',
  ],
  apache: [['network.server', 'security.fs-write=/usr/local/apache2/logs', 'security.service'], 'kill setgid setuid'],
  postgres: [DATABASE, 'chown dac_override fowner setgid setuid'],
  mariadb: [DATABASE, 'chown dac_override setgid setuid'],
  redis: [DATABASE, 'chown dac_override setgid setuid'],
  jvm: [['network.user', ...UNPRIVILEGED], 'none'],
  filecap: [['network.server', ...UNPRIVILEGED], 'net_bind_service'],
  ci: [['network.allow=none', 'network.user', 'security.confined', 'security.fs-write=/builds/project'], 'none'],
};

let host;
const wordsOf = async (line) => (await host.must(['sh', '-c', `printf '%s\\n' ${line}`])).split('\n');

needing(STOCK_HOST)('entitle suggest', () => {
  beforeAll(async () => {
    host = await stockHost({ withPodman: true });
  });
  afterAll(() => host?.stop());

  async function holdsFor(name, command) {
    const { entitlements, answer, tighter, stderr } = await host.json(
      'suggest',
      '--tightest',
      '--',
      ...command,
      imageOf(name),
    );
    const [wanted, most] = BY_HAND[name];
    expect(entitlements, stderr).toEqual(expect.arrayContaining(wanted));
    const kept = entitlements
      .find((one) => one.startsWith('security.keep='))
      .split(/[=+]/)
      .slice(1);
    expect(most.split(' ')).toEqual(expect.arrayContaining(kept));
    expect(entitlements.filter((one) => /fs-write|devices\.view/.test(one) && !wanted.includes(one))).toEqual([]);
    expect(tighter.some((text) => text.includes('--user'))).toBe(wanted === DATABASE);
    // The job's own commands come by exec, and no trial has seen them.
    const withAnyProgram = answer.replace(/security\.fs-exec=[^,]*,/g, '');
    expect(await wholeJob(host, [command[0]], name, await wordsOf(withAnyProgram))).toBe(doneBy(name));
  }

  test('takes at most 12 seconds for nginx, whose whole job then works', async () => {
    const since = Date.now();
    const { answer, stderr } = await host.json('suggest', '--', 'docker', 'run', imageOf('nginx'));
    expect(Date.now() - since, stderr).toBeLessThan(12_000);
    expect(await wholeJob(host, ['docker'], 'nginx', await wordsOf(answer))).toBe(doneBy('nginx'));
  });

  test.concurrent.each(Object.keys(STOCK))(
    'with --tightest gives %s an answer as tight as by hand, under which a fresh container does its whole job',
    (name) => holdsFor(name, ['docker', 'run']),
  );

  test.concurrent('does so under Podman too', () =>
    holdsFor('redis', ['podman', 'run', '--cgroup-parent', host.cgroup]));
});
