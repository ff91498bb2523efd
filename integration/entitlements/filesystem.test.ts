import { chmodSync, existsSync, mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectRefusal, inUserNamespace, makeBundle, observe } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { must } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { bind } from '../harness/specs.mjs';

/** A bundle that runs `script`, on an image that the shell commands of `prepare` have changed. */
async function scripted(request, script, { prepare = ':', userns = false, ...options } = {}) {
  const bundle = makeBundle({ request, args: ['sh', '-ec', script], ...options });
  await must(['sh', '-ec', prepare], { cwd: `${bundle.folder}/rootfs` });
  if (userns) await inUserNamespace(bundle);
  return bundle;
}

async function output(bundle) {
  const { exitCode, stdout, stderr } = await bundle.run();
  expect(exitCode, stderr).toBe(0);
  return stdout;
}

needing(CONTAINERS)('the filesystem entitlements', () => {
  describe.each([false, true])('in a user namespace: %s', (userns) => {
    const IMAGES = {
      modes: 'mkdir -m 2775 run/db; chown 70:70 run/db; mkdir -m 1777 run/lock; mkdir -m 700 run/own; echo a >tmp/seed',
      'a FIFO': 'mkfifo run/initctl; mkdir -m 775 tmp/group',
      'a closed /tmp': 'chmod 750 tmp; chown 5:5 tmp',
    };
    test.each(Object.keys(IMAGES))('/tmp and /run look as the image made them, on every start: %s', async (name) => {
      const look = 'find /tmp /run | sort | xargs stat -c "%n %F %a %u:%g"';
      const options = { prepare: IMAGES[name], userns };
      const expected = await output(await scripted('', look, options));
      const bundle = await scripted('security.fs-read-only', look, options);
      expect([await output(bundle), await output(bundle)]).toEqual([expected, expected]);
    });

    test('100 MB in /tmp fit under a ceiling of 64M', async () => {
      const prepare = 'head -c 100000000 /dev/zero >tmp/big';
      const script = 'wc -c </tmp/big; touch /tmp/new; probe write:/new';
      const bundle = await scripted('security.fs-read-only,resources.memory=64M', script, { prepare, userns });
      expect(await output(bundle)).toBe('100000000\nwrite:/new=EROFS');
    });

    test('security.fs-write keeps content, owner and modes, and what is written survives a restart', async () => {
      const prepare = 'mkdir -p var/db; echo 0 >var/db/count; chown -R 70:71 var/db; chmod 2750 var/db';
      const script = 'stat -c "%a %u:%g" /var/db; echo 1 >>/var/db/count; wc -l </var/db/count; probe write:/var/new';
      const bundle = await scripted('security.fs-read-only,security.fs-write=/var/db', script, { prepare, userns });
      expect([await output(bundle), await output(bundle)]).toEqual(
        [2, 3].map((lines) => `2750 70:71\n${lines}\nwrite:/var/new=EROFS`),
      );
    });

    test('security.fs-no-new-programs runs nothing from a place that can be written', async () => {
      const places = ['/tmp/x', '/run/x', '/dev/x', '/dev/shm/x', '/srv/x', '/volume/x'];
      const script = `probe run-copy ${places.map((place) => `run-copy:${place}`).join(' ')}; echo "echo read" >/tmp/s; sh /tmp/s`;
      const results = async (request) => {
        const volume = scratch();
        chmodSync(volume, 0o777);
        const edit = (spec) => {
          // A user namespace may not clear a flag that the host's own cgroup mount has.
          for (const mount of spec.mounts.filter(({ type }) => type !== 'cgroup'))
            mount.options = mount.options?.filter((option) => option !== 'noexec');
          spec.mounts.push(bind(volume, '/volume'));
        };
        return (await output(await scripted(request, script, { edit, userns }))).match(/\w+$/gm);
      };
      expect(await results('security.fs-write=/srv')).toEqual(['ok', ...places.map(() => 'ok'), 'read']);
      expect(await results('security.fs-write=/srv,security.fs-no-new-programs')).toEqual([
        'ENOSYS',
        ...places.map(() => 'EACCES'),
        'read',
      ]);
    });
  });

  test('/run is fresh on each start, and a user other than root can write to its open folders', async () => {
    const prepare = 'mkdir -m 3775 run/db; mkdir -m 770 run/db/in; chown -R 70:1000 run/db; echo a >run/seed';
    const script = 'ls /run/db/in; touch /run/db/new /run/db/in/new; stat -c %a /run/db; cat /run/seed';
    const bundle = await scripted('security.fs-read-only', script, { prepare, uid: 1000 });
    expect([await output(bundle), await output(bundle)]).toEqual(['3775\na', '3775\na']);
  });

  test.each([
    [':', false],
    ['mkfifo tmp/pipe', true],
    ['mkdir -m 777 tmp/open; touch tmp/open/seed', true],
    ["head -c 2000000 /dev/zero >tmp/$(printf '\\377')", true],
  ])('after %j, what is written to /tmp stays for the next start, with a warning: %s', async (prepare, stays) => {
    const bundle = await scripted('security.fs-read-only', 'cat /tmp/new || :; echo x >/tmp/new', { prepare });
    const [first, second] = [await bundle.run(), await bundle.run()];
    expect([first.stdout, second.stdout, second.stderr.includes('/tmp cannot be copied')]).toEqual([
      '',
      stays ? 'x' : '',
      stays,
    ]);
  });

  test('a link that the container changes does not move /tmp on its next start', async () => {
    const prepare = 'rmdir tmp; mkdir srv/real; ln -s /srv/link tmp; ln -s real srv/link';
    const bundle = await scripted('security.fs-write=/srv', 'probe write:/etc/new; ln -sfn /etc /srv/link', {
      prepare,
    });
    expect([await output(bundle), await output(bundle)]).toEqual(['write:/etc/new=EROFS', 'write:/etc/new=EROFS']);
  });

  test("a symlink is resolved inside the image, and never leads to the host's folder", async () => {
    const outside = scratch();
    const prepare = `mkdir -p .${outside}; ln -s ${outside} absolute; ln -s ../../../../../..${outside} var/climbing`;
    for (const link of ['/absolute', '/var/climbing']) {
      const bundle = await scripted(`security.fs-write=${link}`, `echo x >${link}/made`, { prepare });
      await output(bundle);
      expect([`${outside}/made`, `${bundle.folder}/rootfs${outside}/made`].map(existsSync)).toEqual([false, true]);
    }
  });

  test('a link that the container makes in a writable folder opens nothing on its next start', async () => {
    const script = 'probe write:/etc/new; rm -rf /srv/inner; ln -s /etc /srv/inner';
    const bundle = await scripted('security.fs-write=/srv,security.fs-write=/srv/inner', script);
    expect([await output(bundle), await output(bundle)]).toEqual(['write:/etc/new=EROFS', 'write:/etc/new=EROFS']);
  });

  test('a missing folder is made, a file can be named, and a volume below the path stays', async () => {
    const volume = scratch({ kept: 'volume' });
    const request = 'security.fs-write=/new/deep,security.fs-write=/etc/group,security.fs-write=/srv';
    const edit = (spec) => spec.mounts.push(bind(volume, '/srv/volume'));
    const questions = ['write:/new/deep/x', 'write:/etc/group', 'write:/etc/passwd', 'line:/srv/volume/kept'];
    expect(Object.values(await observe(questions, { request, edit }))).toEqual(['ok', 'ok', 'EROFS', 'volume']);
  });

  test('a missing folder is made below /tmp and /run too, and below another writable path', async () => {
    const paths = ['/var/run/app', '/tmp/app/deep', '/srv', '/srv/inner'];
    const questions = paths.map((path) => `write:${path}/x`);
    const request = paths.map((path) => `security.fs-write=${path}`).join();
    expect(Object.values(await observe(questions, {}))).toEqual(['ENOENT', 'ENOENT', 'ok', 'ENOENT']);
    expect(Object.values(await observe(questions, { request }))).toEqual(['ok', 'ok', 'ok', 'ok']);
  });

  test('an image without /tmp gets one only if its user could have made it', async () => {
    const writing = async (uid) =>
      output(await scripted('security.fs-read-only', 'probe write:/tmp/x', { prepare: 'rmdir tmp', uid }));
    expect([await writing(0), await writing(1000)]).toEqual(['write:/tmp/x=ok', 'write:/tmp/x=ENOENT']);
  });

  test("it opens no root that the author made read-only, and no volume's", async () => {
    const edit = (spec) => {
      spec.root.readonly = true;
      spec.mounts.push(bind(scratch(), '/mnt', 'ro'));
    };
    const request = 'security.fs-write=/srv,security.fs-write=/mnt';
    expect(Object.values(await observe(['write:/srv/x', 'write:/mnt/x'], { request, edit }))).toEqual([
      'EROFS',
      'EROFS',
    ]);
  });

  test('host.devices.view refuses by name a mount point that it would make impossible', async () => {
    const [outer, inner] = [scratch(), scratch()];
    const edit = (spec) => spec.mounts.push(bind(outer, '/data'), bind(inner, '/data/cache'));
    expectRefusal(
      await makeBundle({ request: 'host.devices.view', edit }).run(),
      /host.devices.view: .*"\/data\/cache"/,
    );
    mkdirSync(`${outer}/cache`);
    expect(await observe(['write:/data/cache/x'], { request: 'host.devices.view', edit })).toEqual({
      'write:/data/cache/x': 'EROFS',
    });
  });
});
