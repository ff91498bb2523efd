// The shapes of a stored history and of an export. Either may have been edited, and an export comes from another host.
// What can end up in a request has a pattern, so that it cannot add an entitlement of its own.

/** Of a request's entitlements, or of a destination's spellings. */
const MOST_ITEMS = 100_000;

const text = { type: 'string' };
const flag = { type: 'boolean' };
const count = { type: 'number', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
/** Milliseconds since 1970, as far as a date can be written. */
const time = { type: 'number', minimum: 0, maximum: 253_402_300_799_000 };
const matching = (pattern: RegExp) => ({ type: 'string', pattern: pattern.source });
const among = (words: string) => ({ enum: words.split(/\s+/) });
const listOf = (items: object, maxItems: number) => ({ type: 'array', items, maxItems });
const object = (needed: Record<string, object>, optional: Record<string, object> = {}) => ({
  type: 'object',
  required: Object.keys(needed),
  properties: { ...needed, ...optional },
});

const path = matching(/^\//);
const item = matching(/^[^\s,;]+$/);
const capability = matching(/^(?:CAP_\w+)?$/);
const access = object({ verb: among('create write remove change rename link'), path: text }, { from: text });
const operation = object(
  {
    does: among(`chown chmod unlink mknod chroot setcap bypass-mode exec setuid setgid kill capset retain audit
      bypass-read-mode keep-setgid-bit raw-socket configure-network raise-priority lock-memory set-clock raise-limit bind call`),
  },
  { path: text, port: count, name: text },
);

/** By kind, the fields that an entry must have. */
const NEEDED: [kinds: string, fields: Record<string, object>][] = [
  ['capability', { subject: capability }],
  ['write', { subject: path }],
  ['volume system-file', { access }],
  ['program library', { isWritable: flag }],
  ['destination lookup', { subject: item, aliases: listOf(text, MOST_ITEMS) }],
  ['ceiling', { subject: among('memory cpus pids open-files') }],
  ['privilege device call socket port host api apparmor', {}],
];

const entry = {
  ...object(
    {
      kind: among(NEEDED.map(([kinds]) => kinds).join(' ')),
      subject: text,
      program: text,
      isDenied: flag,
      count,
      first: time,
      last: time,
    },
    {
      ...{ by: listOf(text, MOST_ITEMS), operation, access, capability, file: path, needs: item },
      ...{
        findings: count,
        parent: text,
        calledAs: text,
        uid: count,
        type: text,
        request: text,
        socket: text,
        aliases: listOf(text, MOST_ITEMS),
      },
    },
  ),
  allOf: NEEDED.slice(0, -1).map(([kinds, fields]) => ({
    anyOf: [{ not: object({ kind: among(kinds) }) }, object(fields)],
  })),
};

const names = listOf(item, MOST_ITEMS);
const workload = object({ engine: text, name: text, image: text });

const run = object(
  {
    ...{ id: text, name: text, entitlements: listOf(object({ name: item }, { via: item, source: text }), MOST_ITEMS) },
    ...{ isFromStart: flag, denials: count, last: time },
  },
  { audit: listOf(object({ source: among('annotation environment policy'), names }), 3), findings: count, first: time },
);

const quiet = object({ list: text, seconds: count, provenSeconds: count, last: time });

/** A clock that is set back can make the seconds of running negative. */
export const historySchema = object(
  {
    ...{ version: count, workload, first: time, last: time },
    ...{
      seconds: { ...count, minimum: -count.maximum },
      starts: count,
      stops: count,
      lost: count,
      runs: listOf(run, 64),
      entries: listOf(entry, 12_000),
    },
  },
  {
    lastStart: time,
    lightSeconds: count,
    gaps: { type: 'object', additionalProperties: count },
    quiet: listOf(quiet, 64),
  },
);

export const watcherSchema = object(
  { version: count, periods: listOf({ ...listOf(time, 2), minItems: 2 }, 1000), missed: count, damaged: count },
  { id: text },
);

const loss = object({
  id: text,
  container: text,
  image: text,
  pid: count,
  born: text,
  time,
  entitlements: names,
  lost: names,
  gained: names,
});

export const confinementSchema = object({
  version: count,
  workload,
  entitlements: names,
  since: time,
  losses: listOf(loss, 64),
});

const host = object(
  {
    id: text,
    name: text,
    exported: time,
    record: watcherSchema,
    damaged: listOf(text, 4000),
    histories: listOf(historySchema, 4000),
  },
  { watcher: { anyOf: [{ enum: ['stalled'] }, object({}, { unsaved: text })] } },
);

export const exportSchema = object({ version: count, hosts: listOf(host, 10_000), unanswered: listOf(text, 10_000) });
