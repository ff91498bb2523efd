// Plain settings as a Compose override file.
import { Document, Scalar } from 'yaml';
import { inCpus } from '../../core/edits/resources/quantities.js';
import { REQUEST_ANNOTATION, REQUEST_VARIABLE } from '../../core/entitlements/request.js';
import { dig, listAt, tableAt, textAt } from '../../core/oci/json-fields.js';
import type { JsonObject } from '../../core/oci/json-value.js';
import { escaped } from '../clients/compose.js';
import { namesWrapper } from '../clients/wrapper-in.js';
import { PORT_START, SCRATCH_OPTIONS, sizeText } from './command.js';
import type { PlainSettings } from './settings.js';

/** Compose adds an override's list to the service's own, unless a tag tells it otherwise. */
const overriding = (list: readonly string[]) => Object.assign(new Document().createNode(list), { tag: '!override' });
const reset = () => Object.assign(new Scalar(null), { tag: '!reset' });

const withoutEmpty = (keys: Record<string, unknown>) =>
  Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));

/** Compose refuses two spellings of a limit that differ, so each that the service has is set. */
function limitKeys({ limits, softOpenFiles }: PlainSettings, own: JsonObject): Record<string, unknown> {
  const deployed = tableAt(own, 'deploy', 'resources', 'limits');
  const { memory, cpus, pids, 'open-files': files } = limits;
  const values = {
    memory: memory && sizeText(memory),
    cpus: cpus && inCpus(cpus),
    pids: pids && Number(pids),
  };
  return {
    mem_limit: values.memory,
    memswap_limit: values.memory,
    cpus: values.cpus,
    pids_limit: values.pids,
    deploy:
      Object.keys(deployed).length && (memory || cpus || pids)
        ? { resources: { limits: withoutEmpty(values) } }
        : undefined,
    ulimits: files && { nofile: { soft: Number(softOpenFiles), hard: Number(files) } },
  };
}

function namespaceKeys({ namespaces }: PlainSettings, own: JsonObject): Record<string, unknown> {
  const clear = (key: string) => [key, own[key] ? reset() : undefined];
  return Object.fromEntries(
    Object.entries(namespaces).flatMap(([type, whose]) =>
      type === 'network'
        ? [['network_mode', whose === 'host' ? 'host' : 'none'], ...['networks', 'ports', 'links'].map(clear)]
        : [whose === 'host' ? [type, 'host'] : clear(type)],
    ),
  );
}

const MOST_RUN_FOLDERS = 32;

/**
 * Compose hands a volume on to the service's next container, with its stale pid files. A tmpfs starts empty, so each of the
 * image's folders in /run gets its own. Nothing where /run has to be a volume after all.
 */
export function runInMemory({ writable, runFolders }: PlainSettings): string[] | undefined {
  if (
    !writable.includes('/run') ||
    !runFolders ||
    runFolders.length > MOST_RUN_FOLDERS ||
    runFolders.some(({ path }) => path.includes(':'))
  )
    return undefined;
  const folders = runFolders.length ? runFolders : [{ path: '/run', mode: 0o755, uid: 0, gid: 0 }];
  return folders.map(
    ({ path, mode, uid, gid }) => `${escaped(path)}:exec,mode=${(mode & 0o7777).toString(8)},uid=${uid},gid=${gid}`,
  );
}

/** What an override file says of the service `own`. `profileFile` holds the settings' profile. */
export function plainKeys(own: JsonObject, plain: PlainSettings, profileFile = ''): Record<string, unknown> {
  const inPlaceOf = (key: string, list?: string[]) =>
    list && (own[key] ? overriding(list) : list.length ? list : undefined);
  const options = [
    ...(plain.noNewPrivileges ? ['no-new-privileges:true'] : []),
    ...(plain.profile ? [`seccomp=${escaped(profileFile)}`] : []),
  ];
  const nameOf = (option: string) => option.split(/[:=]/)[0];
  const others = (listAt(own, 'security_opt') ?? []).filter((option) => !options.map(nameOf).includes(nameOf(option)));
  const clearing = (key: string, name: string) => (dig(own, key, name) === undefined ? undefined : { [name]: reset() });
  const run = runInMemory(plain);
  const tmpfs = [...plain.scratch.map((path) => `${path}:${SCRATCH_OPTIONS}`), ...(run ?? [])];
  const volumes = plain.writable
    .filter((path) => !run || path !== '/run')
    .map((path) => (path.includes(':') ? { type: 'volume', target: escaped(path) } : escaped(path)));
  return withoutEmpty({
    runtime: namesWrapper(textAt(own, 'runtime')) ? reset() : undefined,
    annotations: clearing('annotations', REQUEST_ANNOTATION),
    environment: clearing('environment', REQUEST_VARIABLE),
    privileged: plain.losesPrivileged ? false : undefined,
    cap_drop: inPlaceOf('cap_drop', plain.capabilities?.drop),
    cap_add: inPlaceOf('cap_add', plain.capabilities?.add),
    security_opt: options.length ? inPlaceOf('security_opt', [...others, ...options]) : undefined,
    read_only: plain.isReadOnly,
    tmpfs: tmpfs.length ? tmpfs : undefined,
    volumes: volumes.length ? volumes : undefined,
    sysctls: plain.reservesLowPorts && { [PORT_START]: '1024' },
    ...namespaceKeys(plain, own),
    ...limitKeys(plain, own),
  });
}
