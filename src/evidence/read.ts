// From the text of a history, a watcher's record or an export to a value that can be trusted to have its shape.

import { isObject } from '../core/oci/json-value.js';
import { orNothing, Refusal } from '../core/oci/refusal.js';
import { firstViolation, type Validator } from '../core/oci/validation.js';
import { CONFINEMENT_VERSION, type Confinement } from './confinement.js';
import { EXPORT_FORMAT, EXPORT_VERSION, type Export } from './export.js';
import { HISTORY_VERSION, type History } from './history.js';
import { WATCHER_VERSION, type WatcherRecord } from './records.js';
import { validateConfinement, validateExport, validateHistory, validateWatcher } from './schema.generated.js';
import { fromVersion1 } from './version-1.js';

/** A file that is whole, for all we know, and so must be left as it is. */
export class NewerFormat extends Refusal {}

function checkVersion(version: unknown, latest: number): void {
  if (typeof version !== 'number' || !Number.isInteger(version) || version < 1)
    throw new Refusal('it has no version. Replace it with a whole copy');
  if (version > latest)
    throw new NewerFormat(
      `it was written by a later release, in version ${version} of the format. Upgrade entitled-runc`,
    );
}

function parsed(text: string) {
  const value: unknown = orNothing(() => JSON.parse(text));
  if (isObject(value)) return value;
  throw new Refusal('it is not a whole object of JSON. Replace it with a whole copy');
}

function checked<T>(value: unknown, validate: Validator): T {
  const wrong = firstViolation(validate, value);
  if (!wrong) return value as T;
  throw new Refusal(`${wrong.path.join('.')} ${wrong.problem}. Replace it with a whole copy`);
}

export function readHistory(text: string): History {
  const value = parsed(text);
  checkVersion(value.version, HISTORY_VERSION);
  const isOld = value.version === 1 && Array.isArray(value.entries);
  // An entry that cannot be migrated becomes one that the schema refuses.
  const migrated = isOld && {
    gaps: { 'version-1': 1 },
    entries: (value.entries as never[]).map((one) => orNothing(() => fromVersion1(one)) ?? null),
  };
  return checked({ ...value, version: HISTORY_VERSION, ...migrated }, validateHistory);
}

export function readWatcherRecord(text: string): WatcherRecord {
  const value = parsed(text);
  checkVersion(value.version, WATCHER_VERSION);
  return checked(value, validateWatcher);
}

export function readConfinement(text: string): Confinement {
  const value = parsed(text);
  checkVersion(value.version, CONFINEMENT_VERSION);
  return checked(value, validateConfinement);
}

export function readExport(text: string): Export {
  const value = parsed(text);
  if (value.format !== EXPORT_FORMAT)
    throw new Refusal('it is not an export of histories. Make one with "entitle history NAME --export"');
  checkVersion(value.version, EXPORT_VERSION);
  const file = checked<Export>(value, validateExport);
  for (const { histories } of file.hosts) for (const { version } of histories) checkVersion(version, HISTORY_VERSION);
  return file;
}
