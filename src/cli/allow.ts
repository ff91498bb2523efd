import { type Command, InvalidArgumentError } from 'commander';
import { changeDestinations, type Destinations, destinationsOf, type RefusedLately } from '../admin/allow/index.js';
import { Misuse } from '../core/oci/refusal.js';
import { addCommand } from './command.js';
import { secondsIn } from './durations.js';
import { type Line, type OutputOptions, show, styled, warningLine } from './output.js';

type Options = OutputOptions & { for?: number; remove?: string[]; root?: string };

const inUtc = (time: string) => `${time.slice(0, 19).replace('T', ' ')} UTC`;

function duration(text: string): number {
  const seconds = secondsIn(text);
  if (seconds) return seconds;
  throw new InvalidArgumentError('Write 90s, 10m, 2h or 7d.');
}

const listLines = ({ container, destinations }: Destinations): Line[] => [
  styled('bold', `${container} can reach${destinations.length ? ':' : ' nothing.'}`),
  ...destinations.map(({ destination, until }) => `  ${destination}${until ? `, until ${inUtc(until)}` : ''}`),
];

const refusedLines = (refused: RefusedLately): Line[] => [
  ...(refused.length ? [styled('bold', 'It was refused lately:')] : []),
  ...refused.map(({ destination, time }) => `  ${destination}${time ? `, at ${inUtc(time)}` : ''}`),
];

async function allow(name: string, add: string[], options: Options): Promise<void> {
  const { for: seconds, remove = [], root } = options;
  if (seconds && !add.length) throw new Misuse('--for needs a destination to add');
  if (!add.length && !remove.length) {
    const now = await destinationsOf(name, { root });
    return show(options, now, [...listLines(now), ...refusedLines(now.refused)]);
  }
  const now = await changeDestinations(name, { add, remove, seconds, root });
  show(options, now, [
    ...listLines(now),
    ...now.warnings.map(warningLine),
    'To give a new container this list, ask for:',
    now.request.join(','),
  ]);
}

export function addAllow(program: Command): void {
  addCommand(
    program,
    'allow',
    'show or change where a running container with network.allow may connect to',
    'sudo entitle allow job',
    'sudo entitle allow job https://pypi.org --for 10m',
    'sudo entitle allow job --remove https://registry.npmjs.org',
  )
    .argument('<container>', 'its name or id, or [NAMESPACE/]POD/CONTAINER')
    .argument('[destination...]', 'what to add, as network.allow takes it')
    .option('--for <time>', 'close what is added after this long, as 90s, 10m or 2h', duration)
    .option('--remove <destination...>', 'close these, and cut their open connections')
    .option('--root <folder>', "the runtime's state folder, if the engine does not use its usual folder")
    .action(allow);
}
