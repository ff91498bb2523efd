import { accessSync, constants } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError } from 'commander';
import { printable, Refusal } from '../core/oci/refusal.js';
import { counted } from '../evidence/gaps.js';
import type { SecurityEvent } from '../evidence/security-event.js';
import { codeOf } from '../system/files.js';
import { interruption } from '../system/interruption.js';
import { askWatcher } from '../watcher/control.js';
import { readableFolder } from '../watcher/folders.js';
import { EVENTS, EventReader } from '../watcher/reporting/event-files.js';
import { addCommand } from './command.js';
import { secondsIn } from './durations.js';
import { type Line, type OutputOptions, print, styled, warningLine } from './output.js';

type Options = OutputOptions & { follow?: boolean; since?: number };

const POLL_MS = 250;
const WATCHER_MS = 10_000;

function moment(text: string): number {
  const ago = secondsIn(text);
  // Our own times are in UTC, and people paste them.
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+) ?(?:UTC|(Z|[+-]\d\d:\d\d))?)?$/.exec(text) ?? [];
  const since = ago === undefined ? Date.parse(`${day}T${time}${zone}`) : Date.now() - ago * 1000;
  if (!Number.isNaN(since)) return since;
  throw new InvalidArgumentError('Write 10m, 2h or 7d, or a time in UTC such as 2026-01-31T14:00.');
}

const isAbout = (name: string, { workload, container, containerId }: SecurityEvent) =>
  [workload, container].some((own) => own === name || own.startsWith(`${name}/`)) ||
  (name.length >= 12 && containerId.startsWith(name));

function lineOf({
  time,
  type,
  workload,
  message,
  count,
  uid,
  parent,
  isFromExec,
  isRepeat,
  harmless,
  user,
}: SecurityEvent): Line {
  const often = type !== 'dropped' && (count > 1 || isRepeat) && counted(count, isRepeat ? 'more time' : 'time');
  const details = [
    uid !== undefined && `uid ${uid}`,
    parent && `by ${parent}`,
    isFromExec && 'in an exec',
    often,
    harmless && 'usually harmless',
  ];
  const shown = details.filter(Boolean).join(', ');
  return [
    `${time.slice(0, 19).replace('T', ' ')} UTC  `,
    styled(harmless ? 'dim' : type === 'denial' || type === 'unconfined' ? 'red' : 'yellow', type.padEnd(10)),
    `  ${user === undefined ? '' : `(rootless, user ${user}) `}${workload}: ${message}`,
    ...(shown ? [styled('dim', ` (${shown})`)] : []),
  ];
}

function checkReadable(): void {
  try {
    accessSync(process.geteuid?.() ? readableFolder('history') : EVENTS, constants.R_OK);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || process.geteuid?.())
      throw new Refusal('only root can read events. Run it with sudo');
  }
}

/** What the reader should know of the watcher, if anything. */
async function watcherTrouble(flushesEvents: boolean): Promise<string | undefined> {
  const status = await askWatcher({ flushesEvents });
  if (status === 'stalled') return 'the watcher does not answer, so later events are missing. Restart it';
  if (!status) return 'no watcher is running, so later events are missing. "sudo entitle watch" starts one';
  return status.unsaved && `events may be missing, as the watcher ${status.unsaved}`;
}

async function events(name: string | undefined, { json, follow, since = 0 }: Options): Promise<void> {
  checkReadable();
  const [reader, signal] = [new EventReader(), follow ? interruption() : undefined];
  const warn = (text: string) => print([warningLine(text)], process.stderr);
  const isWanted = (event: SecurityEvent) =>
    Date.parse(event.time) >= since && (name === undefined || isAbout(name, event));
  const showNew = async () => {
    const found = await reader.next(isWanted);
    if (json) process.stdout.write(found.map((event) => `${printable(JSON.stringify(event))}\n`).join(''));
    else print(found.map(lineOf));
    if (reader.unread) warn(`${counted(reader.unread, 'line')} in ${EVENTS} could not be read`);
    reader.unread = 0;
    return found.length;
  };
  let trouble = await watcherTrouble(true);
  if (!(await showNew()) && !json && !follow) print([`There are no events${name === undefined ? '' : ` of ${name}`}.`]);
  if (trouble) warn(trouble);
  if (!signal) {
    if (trouble) process.exitCode = 1;
    return;
  }
  // A reader such as head may leave.
  for (let asked = Date.now(); !signal.aborted && !process.stdout.destroyed; await sleep(POLL_MS)) {
    await showNew();
    if (Date.now() - asked < WATCHER_MS) continue;
    const earlier = trouble;
    [trouble, asked] = [await watcherTrouble(false), Date.now()];
    if (trouble && trouble !== earlier) warn(trouble);
  }
}

export function addEvents(program: Command): void {
  addCommand(
    program,
    'events',
    'print the denials, audit findings and losses of confinement that the watcher has seen',
    'sudo entitle events --since 1h',
    'sudo entitle events --follow --json shop/web',
  )
    .argument('[workload]', "a workload's or a container's name, a Compose project or a Kubernetes namespace")
    .option('-f, --follow', 'go on printing new events, until Ctrl-C')
    .option('--since <time>', 'only from this time on, as 10m, 2h, 7d or 2026-01-31T14:00', moment)
    .action(events);
}
