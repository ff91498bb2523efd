// Builds the images of the Dockerfile beside it into the folder that it is given, unless that is there.
import { existsSync } from 'node:fs';
import { startDocker } from '../harness/engines.mjs';
import { keepStores } from '../harness/image-stores.mjs';
import { privateHost } from '../harness/private-host.mjs';
import { must, PROJECT } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { imageOf, STOCK } from './stock.mjs';

/** What no image uses, and the data that Debian's packages set up and an image's first start must. */
const LEFT_OUT = `usr/lib/jvm/*/jmods usr/lib/*/libLLVM* usr/lib/*/libz3* usr/lib/postgresql/*/lib/bitcode usr/share/doc
  usr/lib/postgresql/*/lib/llvmjit* usr/share/locale usr/share/man usr/share/i18n usr/bin/aria_* usr/bin/myisam*
  var/lib/mysql var/lib/postgresql/* var/cache/* run/* dev/*`.split(/\s+/);

const [stores] = process.argv.slice(2);
if (!existsSync(stores)) {
  const host = await privateHost();
  try {
    await startDocker(host);
    const base = `${host.folder}/base.tar`;
    await must(['tar', '-C', rootPath('services'), ...LEFT_OUT.map((path) => `--exclude=./${path}`), '-cf', base, '.']);
    await host.must(['docker', 'import', base, 'base']);
    const names = Object.keys(STOCK);
    for (const name of names) {
      await host.must([
        'docker',
        'build',
        '--network=none',
        '--target',
        name,
        '-t',
        imageOf(name),
        `${PROJECT}/integration/images`,
      ]);
    }
    await keepStores(host, stores, names.map(imageOf));
  } finally {
    await host.stop();
  }
}
