// What a run command says of its container, with what its image adds.
import { plainNumber } from '../edits/resources/ceilings.js';
import { parseSize } from '../edits/resources/quantities.js';
import { type Flag, isOn, type RunCommand, valuesOf } from '../engines/clients/run-command.js';
import { type Volume, volumesOf } from '../engines/clients/volumes.js';
import { listAt, tableAt, textAt } from '../engines/values.js';
import { splitName } from '../entitlements/name.js';
import { cleanPath } from '../oci/paths.js';
import { textIfPresent } from '../system/files.js';
import type { Input } from './input.js';
import { ANY_HOST, type ContainerSettings, modelOf } from './model.js';

export interface Described {
  settings: ContainerSettings;
  /** The TCP and UDP ports that it exposes or publishes, as `80/tcp`. */
  ports: string[];
  /** Whether the engine has the image, and so could tell us its user and ports. */
  hasImage: boolean;
}

/** A name is some user other than root, which is all that matters here. */
function uidOf(user = ''): number {
  const [name = ''] = user.split(':');
  return /^\d+$/.test(name) ? Number(name) : name === '' || name === 'root' ? 0 : 65_534;
}

export function portsIn(flags: readonly Flag[]): string[] {
  return valuesOf(flags, 'expose', 'publish').map((text) => {
    const [, first, protocol = 'tcp'] = /(\d+)(?:-\d+)?(?:\/(\w+))?$/.exec(text) ?? [];
    return `${first}/${protocol}`;
  });
}

export async function describeCommand(command: RunCommand): Promise<Described> {
  const { flags, client, image } = command;
  const inspected = await client.inspect('image', image);
  const config = tableAt(inspected, 'Config');
  const last = (name: string) => valuesOf(flags, name).at(-1);
  const list = (name: string) => valuesOf(flags, name).flatMap((value) => value.split(','));
  const options = valuesOf(flags, 'security-opt');
  const given = await volumesOf(command);
  const anonymous = Object.keys(tableAt(config, 'Volumes')).filter(
    (path) => !given.some(({ target }) => cleanPath(target) === cleanPath(path)),
  );
  const fromFiles = valuesOf(flags, 'env-file').flatMap((file) => (textIfPresent(file) ?? '').split(/\r?\n/));
  const settings: ContainerSettings = {
    uid: uidOf(last('user') ?? textAt(config, 'User')),
    isPrivileged: isOn(flags, 'privileged'),
    added: list('cap-add'),
    dropped: list('cap-drop'),
    noNewPrivileges: options.some((option) => /^no-new-privileges(?:[:=]true)?$/.test(option)),
    hasSeccomp: !options.some((option) => /^seccomp[:=]unconfined$/.test(option)),
    isReadOnly: isOn(flags, 'read-only'),
    shared: ['network', 'pid', 'ipc', 'uts'].filter((type) => last(type) === 'host'),
    volumes: [...given, ...anonymous.map((target): Volume => ({ kind: 'volume', target, isReadOnly: false }))],
    devices: [
      ...valuesOf(flags, 'device').map((text) => text.split(':')[0] ?? ''),
      ...(last('gpus') ? ['/dev/nvidiactl'] : []),
    ],
    memory: parseSize(last('memory') ?? ''),
    pids: plainNumber(last('pids-limit')),
    variables: [...(listAt(config, 'Env') ?? []), ...fromFiles, ...valuesOf(flags, 'env')],
    annotations: Object.fromEntries(
      valuesOf(flags, 'annotation')
        .map(splitName)
        .map(([key, value = '']) => [key, value]),
    ),
  };
  return {
    settings,
    ports: [...new Set([...Object.keys(tableAt(config, 'ExposedPorts')), ...portsIn(flags)])],
    hasImage: Boolean(inspected),
  };
}

export const inputOf = (name: string, file: string, settings: ContainerSettings): Input => ({
  name,
  file,
  folder: '/',
  spec: modelOf(settings),
  facts: ANY_HOST,
});
