// Seeing and changing the destinations of a container that runs.
import { once } from 'node:events';
import { connect } from 'node:net';
import { type Changes, coveringIn, type Listed, withChange } from '../../core/edits/egress/changes.js';
import { hasNames, readDestination, writeDestination } from '../../core/edits/egress/destination.js';
import { orNothing, quote, Refusal } from '../../core/oci/refusal.js';
import { EVENT_VERSION } from '../../evidence/security-event.js';
import { pruneChanges, readChanges, wantedList, writeChanges } from '../../runtime/sidecar/egress/change-files.js';
import type { Refused } from '../../runtime/sidecar/egress/control.js';
import { refusalsIn } from '../../runtime/sidecar/egress/nft.js';
import { withList } from '../../runtime/sidecar/egress/present.js';
import { nftMeanwhile } from '../../runtime/sidecar/egress/switch.js';
import { audit } from '../../runtime/wrapper/audit.js';
import { loadPolicy } from '../../runtime/wrapper/policy-file.js';
import { tellWatchers } from '../../runtime/wrapper/sidecar-log.js';
import { requiredDestinations } from '../../runtime/wrapper/trusted-names.js';
import { WATCHER_SOCKET } from '../../watcher/control.js';
import { appendEvent } from '../../watcher/reporting/event-files.js';
import { applyChanges, locked } from './apply.js';
import { type Changeable, findChangeable } from './find.js';

export interface DestinationChange {
  add?: readonly string[];
  /** For how long what is added stays open. Without it, until the container is removed. */
  seconds?: number;
  /** Each as the list has it. */
  remove?: readonly string[];
  /** The runtime's state folder, if the engine does not use its usual one. */
  root?: string;
}

export interface Destinations {
  container: string;
  /** `until` is in ISO 8601. */
  destinations: { destination: string; until?: string }[];
  /** The whole request under which a new container would have this list for good. */
  request: string[];
  /** What was removed, and is still open through a wider item. */
  warnings: string[];
}

export type RefusedLately = { destination: string; time?: string }[];

const MOST_SECONDS = 365 * 86_400;

const timeOf = (milliseconds: number) => new Date(milliseconds).toISOString();
const textsOf = (list: readonly Listed[]) => list.map(({ destination }) => destination);
const spelt = (texts: readonly string[] = []) => [
  ...new Set(texts.map((text) => writeDestination(readDestination(text.replace(/^network\.allow=/, ''))))),
];

function stateOf({ named, config, entitlements }: Changeable, removed: readonly string[] = []): Destinations {
  const list = wantedList(config.held);
  const present = withList(entitlements, list);
  const isOwn = ({ name, source, via }: (typeof present)[number]) =>
    name.startsWith('network.allow=') || (!via && source !== 'default' && source !== 'required');
  return {
    container: named.container,
    destinations: list.map(({ destination, until }) => ({
      destination,
      ...(until && { until: timeOf(until * 1000) }),
    })),
    request: present
      .filter(isOwn)
      .map(({ name }) => name)
      .sort(),
    warnings: removed.flatMap((text) =>
      coveringIn(textsOf(list), text).map((wider) => `${text} is still open through ${wider}`),
    ),
  };
}

/** The list that a running container has now, and what it was refused lately. */
export async function destinationsOf(
  name: string,
  { root }: Pick<DestinationChange, 'root'> = {},
): Promise<Destinations & { refused: RefusedLately }> {
  const container = findChangeable(name, root);
  const { table, pid } = container.config.held;
  const bySidecar = await locked(container, () => applyChanges(container));
  const byRules: Refused[] = (await refusalsIn(table, (script) => nftMeanwhile(script, `/proc/${pid}/ns/net`))).refused;
  const latest = new Map([...byRules, ...bySidecar].map((one) => [one.subject, one]));
  const refused = [...latest.values()].map(({ subject, time }) => ({
    destination: subject,
    ...(time && { time: timeOf(time) }),
  }));
  return { ...stateOf(container), refused };
}

/** Gives the audit logs to write to: that of the container's runtime, and the host's. */
async function refuseUnfit({ config }: Changeable, { added, removed }: Changes): Promise<string[]> {
  const { held, pod, auditLog } = config;
  const [policy, present] = [await loadPolicy(), textsOf(wantedList(held))];
  const missing = removed.find((text) => !present.includes(text));
  if (missing)
    throw new Refusal(
      `${quote(missing)} is not on the list, so nothing was changed. Write it as the list has it: ${present.slice(0, 20).join(', ') || 'none'}`,
    );
  const both = removed.find((text) => textsOf(added).includes(text));
  if (both) throw new Refusal(`${quote(both)} is both added and removed. Keep one of them`);
  if (held.whyNoNames && hasNames(textsOf(added))) throw new Refusal(held.whyNoNames);
  for (const required of [held.required, requiredDestinations(policy, pod)]) {
    const beyond = required && textsOf(added).find((text) => !coveringIn(required, text).length);
    if (beyond)
      throw new Refusal(
        `${quote(beyond)} is beyond the network.allow that the policy requires, so nothing was changed. Add it there, and restart the container`,
      );
  }
  return [...new Set([auditLog, policy.auditLog].filter((path) => path !== undefined))];
}

function describe({ added, removed }: Changes): string {
  const until = added[0]?.until;
  const parts = [
    added.length && `opened ${textsOf(added).join(', ')}${until ? ` until ${timeOf(until * 1000)}` : ''}`,
    removed.length && `closed ${removed.join(', ')}`,
  ];
  return `entitle allow ${parts.filter(Boolean).join(', and ')}`;
}

/** A watcher tells of it on all its outputs. Without one, it is still kept for "entitle events". */
async function makeEvent({ id, named, config }: Changeable, message: string): Promise<void> {
  const socket = connect(WATCHER_SOCKET);
  const isWatching = await once(socket, 'connect').then(Boolean, () => false);
  socket.destroy();
  if (isWatching) return tellWatchers(id, { kind: 'change', subject: '', reason: message });
  const { engine, name: workload, image } = named.identity;
  const source = { engine, workload, container: named.container, containerId: id, image, pod: config.pod };
  orNothing(() =>
    appendEvent({ version: EVENT_VERSION, time: timeOf(Date.now()), type: 'change', ...source, message, count: 1 }),
  );
}

/** Adds and removes in one step, or changes nothing. It returns once the rules hold, and connections to what was removed are cut. */
export async function changeDestinations(
  name: string,
  { add, remove, seconds, root }: DestinationChange,
): Promise<Destinations> {
  if (seconds !== undefined && !(seconds > 0 && seconds <= MOST_SECONDS && add?.length))
    throw new Refusal('a time limit is for destinations that are added, and is more than nothing and at most a year');
  const until = seconds && Math.ceil(Date.now() / 1000 + seconds);
  const change = {
    added: spelt(add).map((destination) => ({ destination, ...(until && { until }) })),
    removed: spelt(remove),
  };
  const container = findChangeable(name, root);
  const { id, folder, pod, held } = container.config;
  const { changes: place, destinations } = held;
  if (!place || !(change.added.length + change.removed.length)) return stateOf(container);
  await locked(container, async () => {
    const logs = await refuseUnfit(container, change);
    const log = (reason: string, isRefused: boolean) => {
      for (const path of logs) audit(path, { command: 'allow', container: id, bundle: folder, pod }, reason, isRefused);
    };
    const earlier = readChanges(place);
    // What cannot be logged is not done.
    log(describe(change), false);
    writeChanges(place, withChange(destinations, earlier, change, Date.now()));
    await applyChanges(container).catch(async (error) => {
      writeChanges(place, earlier);
      await applyChanges(container).catch(() => {});
      log(`${describe(change)}, which failed and was taken back`, true);
      throw error;
    });
  });
  await makeEvent(container, describe(change));
  pruneChanges();
  return stateOf(container, change.removed);
}
