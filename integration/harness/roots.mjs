// The Debian roots that scripts/test-root builds, in which the engines and servers are installed.
import { existsSync, realpathSync, writeFileSync } from 'node:fs';
import { PROJECT } from './programs.mjs';

/** These are no Debian roots, but programs from conda-forge, where there is micromamba to install them. */
export const FROM_CONDA = ['new-clients', 'vault', 'prometheus', 'kubectl', 'kubernetes', 'new-runtimes'];
export const ROOTS = ['bookworm', 'debian-13', 'debian-12', 'services', 'base', 'node-root', 'build', ...FROM_CONDA];

/** The root whose engines the tests run. */
export const ENGINES_ROOT = process.env.TEST_ROOT ?? 'debian-13';

/** A folder of a contributor's own engine programs, which a private host then has in place of the root's. */
export const OWN_ENGINES = process.env.TEST_ENGINES && realpathSync(process.env.TEST_ENGINES);

// Resolved, as a private host is lent the cache by its real path.
export const CACHE = existsSync(`${PROJECT}/.cache`) ? realpathSync(`${PROJECT}/.cache`) : `${PROJECT}/.cache`;
export const rootPath = (name) => `${CACHE}/${name}`;

/** Go would otherwise compile its standard library anew for each test. */
export const GO_ENV = { CGO_ENABLED: '0', GOCACHE: rootPath('go/cache'), GOPATH: rootPath('go/path') };

export const isBuilt = (name) => existsSync(`${rootPath(name)}.packages`);

/** Writes a script that stands for one of Debian 13's programs. */
export function writeStandIn(path, program) {
  const words = [`${PROJECT}/integration/harness/from-root.sh`, rootPath('debian-13'), program];
  const quoted = words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`);
  writeFileSync(path, `#!/bin/sh\nexec /usr/bin/unshare --mount ${quoted.join(' ')} "$@"\n`, { mode: 0o755 });
}
