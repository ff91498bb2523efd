// Builds the images of the Dockerfile beside it into the folder that it is given, unless that is there.
import { existsSync } from 'node:fs';
import { startDocker } from '../../harness/engines.mjs';
import { keepStores } from '../../harness/image-stores.mjs';
import { privateHost } from '../../harness/private-host.mjs';
import { PROJECT } from '../../harness/programs.mjs';
import { rootPath } from '../../harness/roots.mjs';
import { imageOf, UNDER_PODMAN, WORKLOADS } from '../workloads.mjs';

const [stores] = process.argv.slice(2);
if (!existsSync(stores)) {
  const host = await privateHost({ sharesNetwork: true });
  try {
    await startDocker(host, undefined, { bridge: 'none', 'ip-forward': false });
    await host.must(['sh', '-c', 'tar -C "$0" -c . | docker import - base', rootPath('base')]);
    const flags = [
      '--network=host',
      '--build-context',
      `conda=${rootPath('vault')}/bin`,
      `${PROJECT}/integration/later/images`,
    ];
    const names = Object.keys(WORKLOADS);
    const build = (name) => host.must(['docker', 'build', '--target', name, '-t', imageOf(name), ...flags]);
    await Promise.all(
      [0, 1].map(async (lane) => {
        for (const name of names.filter((_, index) => index % 2 === lane)) await build(name);
      }),
    );
    await keepStores(host, stores, UNDER_PODMAN.map(imageOf));
  } finally {
    await host.stop();
  }
}
