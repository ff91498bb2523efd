// Another build's planner against the one on Node, on generated specs, requests and policy files.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { stringifySpec } from '../../src/index.js';
import { requests, SEEDED, specs } from '../../test/support/arbitraries.js';
import { SAVED_AS } from '../../test/support/saved.js';
import { PROJECT, run } from './programs.mjs';
import { scratch } from './scratch.mjs';
import { REQUEST } from './specs.mjs';

const ON_NODE = [`${PROJECT}/bin/entitled-runc`];

/** All that a launcher writes when it plans `config` under `policy`, but for the time. */
async function written(launcher, home, config, policy) {
  const folder = `${home}/bundle`;
  for (const path of [folder, `${home}/audit`]) rmSync(path, { recursive: true, force: true });
  mkdirSync(folder);
  writeFileSync(`${folder}/config.json`, config);
  writeFileSync(`${home}/policy.toml`, policy, { mode: 0o600 });
  const env = { ENTITLED_RUNC_POLICY: `${home}/policy.toml`, ENTITLED_RUNC_RUNTIME: '/bin/true' };
  const { exitCode, stderr } = await run([...launcher, 'create', '-b', folder, 'id'], { env });
  const files = readdirSync(folder).map((name) => [name, readFileSync(`${folder}/${name}`, 'latin1')]);
  const audit = (await run(['cat', `${home}/audit`])).stdout.replace(/"time":"[^"]*"/, '');
  return { exitCode, stderr, files, audit };
}

/** `comparable` takes out of a result what rightly differs. Returns how many of the specs were rewritten. */
export async function compareWithNode(launcher, numRuns, comparable = (result) => result) {
  const home = scratch();
  const policy = `allow = ["*"]\naudit-log = "${home}/audit"\ndefaults = ["a.b"]\n[entitlement."a.b"]\nmasked-paths = ["/é😀"]\n`;
  const oddBytes = fc.array(
    fc.constantFrom(0x41, 0x80, 0xbf, 0xc0, 0xc3, 0xa9, 0xe0, 0xed, 0xa0, 0xe2, 0xf0, 0x9f, 0xf4, 0x90, 0xff),
  );
  let rewritten = 0;
  const forms = fc.constantFrom(...Object.keys(SAVED_AS));
  const property = fc.asyncProperty(
    specs,
    requests,
    forms,
    oddBytes,
    fc.constantFrom('', '  ', '\t'),
    async (spec, request, form, odd, indent) => {
      const annotations = { ...spec.annotations, [REQUEST]: request.join(), odd: 'ODD\ud800' };
      const [before, after] = stringifySpec({ ...spec, annotations }, indent).split('ODD');
      const config = Buffer.concat([before, odd, after].map((part) => Buffer.from(part)));
      const native = await written(launcher, home, config, SAVED_AS[form](policy));
      expect(comparable(native)).toEqual(comparable(await written(ON_NODE, home, config, SAVED_AS[form](policy))));
      if (native.files.length === 3) rewritten++;
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns, endOnFailure: true });
  return rewritten;
}
