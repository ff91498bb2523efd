// Runs the planner once on a sample bundle, and saves the code that V8 compiled for that. A cache of every function
// would take longer to load than it saves.
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { Script } from 'node:vm';
import { runnable } from '../integration/harness/specs.mjs';

const filename = resolve('dist/planner-code.js');
// In pure ASCII, the planner's stub can read it without decoding.
const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
const code = fs.readFileSync(filename, 'utf8').replace(/[\u0080-\uffff]/g, escaped);
fs.writeFileSync(filename, code);

const bundle = fs.mkdtempSync(`${tmpdir()}/entitled-runc-build-`);
fs.writeFileSync(
  `${bundle}/config.json`,
  JSON.stringify(runnable('docker-default', { request: 'network.user,security.confined' })),
);
fs.writeFileSync(
  `${bundle}/policy.toml`,
  `allow = ["network.proxy"]\nrequire = ["host.mounts.safe"]\naudit-log = "${bundle}/log"\n[namespace.a]\nallow = ["host.*"]\n`,
  { mode: 0o600 },
);
process.env.ENTITLED_RUNC_POLICY = `${bundle}/policy.toml`;
process.argv.push('runc', 'create', '--bundle', bundle, 'sample');

const exit = process.reallyExit;
const script = new Script(code, { filename });
process.reallyExit = () => {
  fs.rmSync(bundle, { recursive: true });
  fs.writeFileSync(`${filename}.${process.version}-${process.arch}.cache`, script.createCachedData());
  exit(0);
};
// A build must not load a profile into the kernel, so this planner is told that there is no AppArmor.
const blind = { ...fs, openSync: (path, ...rest) => fs.openSync(path.includes('apparmor') ? '' : path, ...rest) };
script.runInThisContext()((name) => (name === 'node:fs' ? blind : createRequire(filename)(name)));
