import { knownCapability, shortName } from '../../edits/process/capability-names.js';
import { define } from '../entitlement.js';
import { splitName } from '../name.js';

const NAME = 'security.keep';

const capabilitiesIn = (value: string) => (value === 'none' ? [] : value.split('+'));
const joined = (names: string[]) => [...new Set(names)].sort().join('+') || 'none';

const valueFor = (names: readonly string[]) => joined(names.map(shortName));

const readKept = (text: string) =>
  valueFor(capabilitiesIn(text.toLowerCase()).map((name) => knownCapability(name.replaceAll('-', '_'))));

/** The entitlement that keeps `names`, which are spelt as in a spec. */
export const keeping = (names: readonly string[]) => `${NAME}=${valueFor(names)}`;

/** The reverse. Nothing for any other entitlement. */
export function keptBy(entitlement: string): string[] | undefined {
  const [name, value] = splitName(entitlement);
  return name === NAME && value ? capabilitiesIn(value).map(knownCapability) : undefined;
}

export const keep = define<string>(
  'string',
  NAME,
  (profile, value) => profile.keepCapabilities(...capabilitiesIn(value)),
  {
    summary: "At most these of the spec's capabilities",
    guide: {
      purpose:
        'Use it as you would --cap-drop ALL with --cap-add: join the names with "+", or write security.keep=none. It adds no capability, and leaves those that another entitlement grants.',
      breaks:
        'What needs another capability fails with "Operation not permitted", and a program with that file capability does not start.',
      instead: 'Add the capability to the list. "entitle why" names it.',
    },
    search: { isList: true },
    example: 'chown+setgid+setuid',
    readValue: readKept,
    meet: (a, b) => joined(capabilitiesIn(a).filter((name) => capabilitiesIn(b).includes(name))),
  },
);
