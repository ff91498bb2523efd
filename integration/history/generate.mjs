// A program and a list of entitlements, the same for the same seed.
import { writePath } from '../../src/core/entitlements/catalogue/filesystem.js';
import { nameable } from '../../src/evidence/places.js';
import { textOfBytes } from '../../src/watcher/bytes.js';
import { picker } from '../harness/hostile-image.mjs';
import { FILE_OPERATIONS, FileSteps } from './file-steps.mjs';
import { NAMES, NETWORK_OPERATIONS, PORTS } from './network-steps.mjs';
import { PROCESS_OPERATIONS } from './process-steps.mjs';
import { Program } from './program.mjs';

const OPERATIONS = {
  file: FILE_OPERATIONS.map((name) => (files) => files[name]()),
  process: PROCESS_OPERATIONS,
  network: NETWORK_OPERATIONS,
};

const CAPABILITIES = 'chown dac_override fowner mknod net_raw setgid setuid setpcap sys_chroot net_bind_service'.split(
  ' ',
);

function listFor(folders, pick, topics) {
  const some = (items) => items.filter(() => pick([0, 1]));
  const paths = folders.flatMap((folder) => [folder, folder, `${folder}/file`, folder.replace(/(?<=.)\/[^/]*$/, '')]);
  const writable = some(paths).map((path) => nameable(textOfBytes(Buffer.from(path, 'latin1'))));
  const places = Object.entries(NAMES).flatMap(([name, address]) => [
    name,
    `${name}:${pick(PORTS)}`,
    `${address}:${pick(PORTS)}`,
  ]);
  const allowed = pick([['none'], ...Array(5).fill(some(places))]).map((place) => `network.allow=${place}`);
  return [
    ...pick([['security.fs-read-only'], writable.map((path) => `security.fs-write=${writePath(path)}`)]),
    ...pick([[], [], ['security.fs-no-new-programs']]),
    ...pick([[], [], ['host.devices.view']]),
    ...pick([
      [],
      ['security.service'],
      ['security.confined'],
      [`security.keep=${some(CAPABILITIES).join('+') || 'none'}`],
    ]),
    ...(topics.includes('network')
      ? pick([['network.none'], ['network.user'], ['network.server'], allowed, allowed, allowed])
      : []),
    // Alone, this one stops nothing, and so the list is never empty.
    'resources.pids=500',
  ];
}

export function generate(seed) {
  const [pick, program] = [picker(seed), new Program()];
  const files = new FileSteps(program, pick);
  // Few operations, as one that is seen can make up for another that is missed.
  const topics = Array.from({ length: pick([1, 2, 3, 5, 8]) }, () =>
    pick(['file', 'file', 'file', 'process', 'network']),
  );
  for (const topic of topics) {
    program.topic = topic;
    pick(OPERATIONS[topic])(files);
  }
  return { program, list: [...new Set(listFor(files.folders, pick, topics))], pick };
}
