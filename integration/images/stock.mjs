// Each image's real job, as shell commands to run in its container: one stores a value, and one prints it.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { lendStore } from '../harness/image-stores.mjs';
import { must, PROJECT, until } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';

const FOLDER = `${PROJECT}/integration/images`;

// A large body makes a web server use its temporary folder.
const overHttp = (port) => ({
  store: `{ echo kept; seq 50000; } >/tmp/note && curl -fsS -T /tmp/note http://127.0.0.1:${port}/note`,
  fetch: `curl -fsS http://127.0.0.1:${port}/note | grep kept`,
});

export const STOCK = {
  nginx: overHttp(80),
  apache: overHttp(80),
  postgres: {
    store: `psql -h 127.0.0.1 -U postgres app -c "create table notes as select 'kept' as note"`,
    fetch: 'psql -h 127.0.0.1 -U postgres app -Atc "select note from notes"',
  },
  mariadb: {
    store: `mariadb -h 127.0.0.1 -e "create database app; create table app.notes as select 'kept' as note"`,
    fetch: 'mariadb -h 127.0.0.1 -Ne "select note from app.notes"',
  },
  redis: { store: 'redis-cli -e set note kept && redis-cli -e bgsave', fetch: 'redis-cli -e get note' },
  jvm: overHttp(8080),
  filecap: overHttp(80),
  ci: {},
};

export const imageOf = (name) => `localhost/stock/${name}`;

/** Gives the host's engines all the images. They are built once, by whichever test comes first. */
export async function lendStock(host, ...engines) {
  const files = readdirSync(FOLDER).filter((name) => name !== 'stock.mjs');
  const sources = [`${rootPath('services')}.packages`, ...files.map((name) => `${FOLDER}/${name}`)];
  const hash = sources.reduce((sum, file) => sum.update(readFileSync(file)), createHash('sha256')).digest('hex');
  const stores = rootPath(`stock-${hash.slice(0, 12)}`);
  await must(['flock', rootPath('stock.lock'), process.execPath, `${FOLDER}/build.mjs`, stores], { env: process.env });
  for (const engine of engines) await lendStore(host, stores, engine);
}

/**
 * Has the container that `run` starts do its job, stop cleanly, start again and still have its data. `run` is the
 * whole command, and `engine` the client's. Returns what it then prints: "kept", or for the job two lines of "passed".
 */
export async function wholeJob(host, engine, name, run) {
  const { store, fetch } = STOCK[name];
  const id = await host.must(run.toSpliced(run.indexOf('run') + 1, 0, '--detach'));
  const call = (...args) => host.must([...engine, ...args]);
  const eventually = (script) =>
    until(`${name}: ${script}`, async () => {
      const result = await host.run([...engine, 'exec', id, 'sh', '-c', script]);
      if (!result.failed) return result;
      if ((await call('inspect', '-f', '{{.State.Running}}', id)) === 'true') return undefined;
      throw new Error(`${name} stopped: ${(await host.run([...engine, 'logs', id], { all: true })).all.slice(-1500)}`);
    });
  try {
    if (!store) {
      await call('wait', id);
      return await call('start', '--attach', id);
    }
    await eventually(store);
    await call('stop', '-t', '30', id);
    const code = await call('inspect', '-f', '{{.State.ExitCode}}', id);
    if (code !== '0' && code !== '143') throw new Error(`${name} did not stop cleanly: it exited ${code}`);
    await call('start', id);
    return (await eventually(fetch)).stdout;
  } finally {
    await host.run([...engine, 'kill', id]);
    await call('rm', '--force', '--volumes', id);
  }
}

export const doneBy = (name) => (name === 'ci' ? 'passed\npassed' : 'kept');
