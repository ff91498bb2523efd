import { inCpus } from '../../core/edits/resources/quantities.js';
import { type Flag, flag, type RunCommand } from '../clients/run-command.js';
import { volumeFlags } from '../clients/volumes.js';
import { namesWrapper, requestIn } from '../clients/wrapper-in.js';
import type { PlainSettings } from './settings.js';

export const PORT_START = 'net.ipv4.ip_unprivileged_port_start';
/** The image's programs may run what they unpack there, and Docker's tmpfs is noexec unless told. */
export const SCRATCH_OPTIONS = 'exec,mode=1777';

const MEBIBYTE = 2n ** 20n;
export const sizeText = (bytes: bigint) => (bytes % MEBIBYTE ? String(bytes) : `${bytes / MEBIBYTE}m`);

/** An engine refuses these for a container without a network. */
const NETWORK_FLAGS = ['network', 'network-alias', 'ip', 'ip6', 'link', 'mac-address', 'publish', 'publish-all'];

function limitFlags({ limits, softOpenFiles }: PlainSettings): Flag[] {
  const { memory, cpus, pids, 'open-files': files } = limits;
  return [
    ...(memory ? ['memory', 'memory-swap'].map((name) => flag(name, sizeText(memory))) : []),
    ...(cpus ? [flag('cpus', String(inCpus(cpus)))] : []),
    ...(pids ? [flag('pids-limit', String(pids))] : []),
    ...(files ? [flag('ulimit', `nofile=${softOpenFiles}:${files}`)] : []),
  ];
}

/** The flags of these names are told apart by what their value starts with. */
const keyOf = ({ name, value = '' }: Flag) =>
  /^(?:security-opt|sysctl|ulimit)$/.test(name) ? `${name} ${value.split(/[:=]/)[0]}` : name;

/** The command with the settings in it, and without the wrapper. `profileFile` holds the settings' profile. */
export async function plainCommand(
  command: RunCommand,
  plain: PlainSettings,
  profileFile?: string,
): Promise<RunCommand> {
  const { capabilities, namespaces } = plain;
  const when = (is: unknown, name: string, value?: string) => (is ? [flag(name, value)] : []);
  const settings = [
    ...(capabilities?.drop ?? []).map((name) => flag('cap-drop', name)),
    ...(capabilities?.add ?? []).map((name) => flag('cap-add', name)),
    ...when(plain.noNewPrivileges, 'security-opt', 'no-new-privileges'),
    ...when(plain.profile, 'security-opt', `seccomp=${profileFile}`),
    ...when(plain.isReadOnly, 'read-only'),
    ...when(namespaces.network === 'own', 'network', 'none'),
    ...Object.keys(namespaces).flatMap((type) => when(namespaces[type] === 'host', type, 'host')),
    ...when(plain.reservesLowPorts, 'sysctl', `${PORT_START}=1024`),
    ...limitFlags(plain),
  ];
  const replaced = [
    ...settings.map(keyOf),
    ...Object.keys(namespaces).flatMap((type) => (type === 'network' ? NETWORK_FLAGS : [type])),
    ...(capabilities ? ['cap-add', 'cap-drop'] : []),
    ...(plain.losesPrivileged ? ['privileged'] : []),
  ];
  const isForWrapper = (one: Flag) =>
    requestIn(one) !== undefined || (one.name === 'runtime' && namesWrapper(one.value));
  const volumes = plain.writable.map((target) => ({ kind: 'volume', target, isReadOnly: false }) as const);
  const flags = [
    ...settings,
    ...plain.scratch.map((path) => flag('tmpfs', `${path}:${SCRATCH_OPTIONS}`)),
    ...(await volumeFlags(volumes, command.client)),
    ...command.flags.filter((one) => !isForWrapper(one) && !replaced.includes(keyOf(one))),
  ];
  return { ...command, flags };
}
