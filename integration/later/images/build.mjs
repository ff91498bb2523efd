// Builds the images of the Dockerfile beside it into the archive that it is given, unless that is there.
import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { startDocker } from '../../harness/engines.mjs';
import { privateHost } from '../../harness/private-host.mjs';
import { PROJECT } from '../../harness/programs.mjs';
import { rootPath } from '../../harness/roots.mjs';
import { imageOf, WORKLOADS } from '../workloads.mjs';

const [archive] = process.argv.slice(2);
if (!existsSync(archive)) {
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
    const folder = dirname(archive);
    for (const old of readdirSync(folder)) if (/^later-.*\.tar$/.test(old)) rmSync(`${folder}/${old}`);
    await host.must(['docker', 'save', '-o', `${archive}.new`, ...names.map(imageOf)]);
    renameSync(`${archive}.new`, archive);
  } finally {
    await host.stop();
  }
}
