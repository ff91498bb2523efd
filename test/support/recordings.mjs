// The files in fixtures/advisor: for each workload, what the advisor was given in each case, and what it answered.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('../fixtures/advisor', import.meta.url));

/** These are large and the same in most cases, so a file has each value once. */
const SHARED = ['spec', 'image'];

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

/** An image's listing as JSON. A folder is its mode, owner, group, "+" if it is filled, and its path. */
export const packListing = ({ folders, filled, setuid, texts, files }) => ({
  folders: folders.map(
    ({ path, mode, uid, gid }) => `${mode.toString(8)} ${uid} ${gid} ${filled.has(path) ? '+' : '-'} ${path}`,
  ),
  setuid,
  // Comments are the prose of the image's authors, and tell the advisor nothing.
  texts: mapValues(Object.fromEntries(texts), (text) => text.replace(/^\s*#.*\n/gm, '')),
  files: [...files],
});

function unpackListing({ folders, setuid, texts, files }) {
  const rows = folders.map((row) => /^(\d+) (\d+) (\d+) ([+-]) (.*)/s.exec(row));
  return {
    folders: rows.map(([, mode, uid, gid, , path]) => ({ path, mode: Number.parseInt(mode, 8), uid: +uid, gid: +gid })),
    filled: new Set(['/', ...rows.filter((row) => row[4] === '+').map((row) => row[5])]),
    setuid,
    texts: new Map(Object.entries(texts)),
    files: new Set(files),
  };
}

/** A small value stays on one line, so that a diff has a line for each entry. */
function inLines(value, margin = '\n') {
  const line = JSON.stringify(value);
  if (line.length < 400 || typeof value !== 'object' || typeof value[0] === 'string') return line;
  const inner = `${margin} `;
  const items = Object.entries(value).map(
    ([key, item]) => `${inner}${Array.isArray(value) ? '' : `${JSON.stringify(key)}: `}${inLines(item, inner)}`,
  );
  return `${line.at(0)}${items.join(',')}${margin}${line.at(-1)}`;
}

export const answersFile = (name) => `${FOLDER}/${name}.answers.json`;

export const answersText = (answers) =>
  `${JSON.stringify(
    mapValues(answers, (answer) => Object.fromEntries(Object.entries(answer).sort(([a], [b]) => (a < b ? -1 : 1)))),
    null,
    2,
  )}\n`;

/** `cases` has a `recording` and an `answer` for each way of asking. */
export function saveRecordings(name, cases) {
  const shared = [];
  const share = (text) => ({ shared: shared.includes(text) ? shared.indexOf(text) : shared.push(text) - 1 });
  const text = JSON.stringify(
    mapValues(cases, ({ recording }) => recording),
    (key, value) => (SHARED.includes(key) && typeof value === 'object' ? share(JSON.stringify(value)) : value),
  );
  const whole = { shared: shared.map((one) => JSON.parse(one)), cases: JSON.parse(text) };
  writeFileSync(`${FOLDER}/${name}.json`, `${inLines(whole)}\n`);
  writeFileSync(answersFile(name), answersText(mapValues(cases, ({ answer }) => answer)));
}

export const recordedNames = () => readdirSync(FOLDER).flatMap((file) => /^([^.]+)\.json$/.exec(file)?.[1] ?? []);

/** `fromVersion1` is for the entries of a recording that is as old as that format. */
export function loadRecordings(name, fromVersion1) {
  const { shared, cases } = JSON.parse(readFileSync(`${FOLDER}/${name}.json`, 'utf8'));
  return JSON.parse(JSON.stringify(cases), (key, value) => {
    if (value?.shared !== undefined)
      return key === 'image' ? unpackListing(shared[value.shared]) : shared[value.shared];
    return value?.tried === undefined ? value : fromVersion1(value);
  });
}
