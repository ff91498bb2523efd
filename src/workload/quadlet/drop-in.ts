// The drop-in that gives a Quadlet unit other flags.
import { basename, resolve } from 'node:path';
import { splitName } from '../../core/entitlements/name.js';
import type { Flag, RunCommand } from '../clients/run-command.js';
import { quotedWord } from './systemd-words.js';

/** By its flag, each key that holds a list. Only an empty value takes items out of one, and it takes all. */
const LISTS: Record<string, string> = {
  ...{ 'cap-add': 'AddCapability', 'cap-drop': 'DropCapability', ulimit: 'Ulimit', sysctl: 'Sysctl' },
  ...{ network: 'Network', 'network-alias': 'NetworkAlias', publish: 'PublishPort', ip: 'IP', ip6: 'IP6' },
};
/** In these, a later value for a name takes the place of an earlier one. */
const PAIRS: Record<string, string> = { annotation: 'Annotation', env: 'Environment' };

const isSame = (one: Flag) => (other: Flag) => one.name === other.name && one.value === other.value;
const asArgument = ({ name, value }: Flag) =>
  `PodmanArgs=${quotedWord(value === undefined ? `--${name}` : `--${name}=${value}`)}`;

function lineFor(one: Flag): string {
  const { name, value = 'true' } = one;
  // A line for each entitlement, so that a diff can be reviewed.
  if (name === 'annotation')
    return `Annotation=${JSON.stringify(value.replace(/[%$]/g, '$&$&')).replace(/[,;]/g, '$&\\\n  ')}`;
  if (name === 'read-only') return `ReadOnly=${value}`;
  if (name === 'security-opt' && value === 'no-new-privileges') return 'NoNewPrivileges=true';
  if (name === 'security-opt' && value.startsWith('seccomp='))
    return asArgument({ ...one, value: `seccomp=${resolve(value.slice(8))}` });
  const key = LISTS[name] ?? PAIRS[name];
  // The generator puts PodmanArgs last, where a runtime or a limit takes the place of the unit's own.
  return key ? `${key}=${quotedWord(value)}` : asArgument(one);
}

/** `wanted` has those of the unit's own flags that stay, as the same objects. */
export function dropInFor({ flags, unit }: RunCommand, wanted: readonly Flag[]): string {
  const { file = '', podmanArgs = [] } = unit ?? {};
  const [added, removed] = [wanted.filter((one) => !flags.includes(one)), flags.filter((one) => !wanted.includes(one))];
  const isArgument = (one: Flag) => podmanArgs.some(isSame(one));
  const cleared = new Set(removed.filter((one) => LISTS[one.name] && !isArgument(one)).map(({ name }) => name));
  const nameOf = ({ name, value = '' }: Flag) => `${name} ${splitName(value)[0]}`;
  const emptied = removed.filter(
    (one) => PAIRS[one.name] && !isArgument(one) && !added.map(nameOf).includes(nameOf(one)),
  );
  const clearsArguments = removed.some((one) => isArgument(one) && one.name !== 'runtime');
  return [
    `# Save this in the folder ${basename(file).replace(/\s/g, ' ')}.d, with a name that ends in .conf.`,
    '[Container]',
    ...(clearsArguments
      ? ['PodmanArgs=', ...podmanArgs.filter((one) => !removed.some(isSame(one))).map(asArgument)]
      : []),
    ...[...cleared].map((name) => `${LISTS[name]}=`),
    ...flags.filter((one) => cleared.has(one.name) && wanted.includes(one) && !isArgument(one)).map(lineFor),
    ...emptied.map(({ name, value = '' }) => `${PAIRS[name]}=${splitName(value)[0]}=`),
    ...added.map(lineFor),
  ].join('\n');
}
