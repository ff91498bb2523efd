// Real programs from this machine or a Debian root, each put into a bundle's root filesystem.
import { cpSync, realpathSync } from 'node:fs';
import { must, PROJECT, which } from './programs.mjs';
import { addProgram, copyInto } from './rootfs.mjs';
import { GO_ENV, rootPath } from './roots.mjs';

export const NGINX = {
  args: ['/usr/sbin/nginx', '-e', 'stderr', '-c', '/etc/nginx.conf'],
  check: 'wget -qO- http://127.0.0.1:8080 | grep served',
  async install(root) {
    await addProgram(root, '/usr/sbin/nginx', undefined, rootPath('services'));
    copyInto(root, `${PROJECT}/integration/harness/nginx.conf`, '/etc/nginx.conf');
  },
};

export const REDIS = {
  args: ['redis-server', '--dir', '/tmp'],
  check: 'redis-cli set key value && redis-cli bgsave && test -s /tmp/dump.rdb && redis-cli get key | grep value',
  async install(root) {
    for (const name of ['redis-server', 'redis-cli']) {
      await addProgram(root, `/usr/bin/${name}`, `/bin/${name}`, rootPath('services'));
    }
  },
};

export const NODE = {
  args: [
    'node',
    '-e',
    "require('http').createServer((_, reply) => require('child_process').execFile('echo', ['served'], (_, out) => reply.end(out))).listen(8080)",
  ],
  check: NGINX.check,
  install: (root) => addProgram(root, process.execPath, '/bin/node'),
};

export const PYTHON = {
  args: [
    '/usr/bin/python3',
    '-c',
    'import multiprocessing as m, tempfile; tempfile.TemporaryFile(); print(sum(m.Pool(2).map(abs, [-20, -22])))',
  ],
  async install(root) {
    const program = realpathSync(which('python3'));
    const library = await must([program, '-c', 'import sysconfig; print(sysconfig.get_path("stdlib"))']);
    await addProgram(root, program, '/usr/bin/python3');
    cpSync(library, root + library, { recursive: true, verbatimSymlinks: true });
  },
};

export const GO = {
  args: ['job'],
  install: (root) =>
    must(['go', 'build', '-o', `${root}/bin/job`, `${PROJECT}/integration/harness/job.go`], {
      env: GO_ENV,
    }),
};
