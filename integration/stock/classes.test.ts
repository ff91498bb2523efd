// Trials know every flag and key that real clients have.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { RUN_FLAGS } from '../../src/trial/run-flags.js';
import { PROJECT_KEYS, SERVICE_KEYS } from '../../src/trial/service-keys.js';
import { needing } from '../harness/needs.mjs';
import { PRIVATE_HOST, privateHost } from '../harness/private-host.mjs';
import { rootPath } from '../harness/roots.mjs';

let host;
const NEW = `${rootPath('new-clients')}/bin`;

/** Compose has no help that lists its keys, but its program holds the schema by which it checks a file. */
function schemaIn(program) {
  const text = readFileSync(program, 'latin1');
  const start = text.lastIndexOf('{', text.search(/"\$?id": "compose_spec.json"/));
  return JSON.parse(text.slice(start, text.indexOf('\n}', start) + 2));
}

needing(PRIVATE_HOST, 'new-clients')('the classes of settings', () => {
  beforeAll(async () => {
    host = await privateHost();
  });
  afterAll(() => host?.stop());

  test.each(['docker', 'podman', `${NEW}/docker`])('every flag of %s run has one', async (client) => {
    const flags = (await host.must([client, 'run', '--help'])).match(/(?<=^ {2,6}(?:-\w, )?--)[\w-]+/gm);
    expect(flags.length).toBeGreaterThan(90);
    expect(flags.filter((name) => !RUN_FLAGS.has(name))).toEqual([]);
  });

  test.each([`${rootPath('debian-13')}/usr/libexec/docker/cli-plugins/docker-compose`, `${NEW}/docker-compose`])(
    'every key of %s has one',
    (program) => {
      const schema = schemaIn(program);
      const keys = Object.keys((schema.definitions ?? schema.$defs).service.properties);
      expect(keys.length).toBeGreaterThan(80);
      expect(keys.filter((key) => !SERVICE_KEYS.has(key))).toEqual([]);
      expect(Object.keys(schema.properties).filter((key) => !PROJECT_KEYS.has(key))).toEqual([]);
    },
  );
});
