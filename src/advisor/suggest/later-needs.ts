// What a service will need later, by reading its image and its processes as a careful operator would.
import { boundingSetOf, caps, ENGINE_CAPABILITIES } from '../../core/edits/process/capability-names.js';
import { splitName } from '../../core/entitlements/name.js';
import { cleanPath, folderOf, isWithin, lastPartOf } from '../../core/oci/paths.js';
import type { Target } from '../../core/plan/preview.js';
import { isBroad, scratchOf } from '../../evidence/places.js';
import type { FirstPass, Folder } from '../../evidence/trial.js';
import { rowsOf, sudoIn } from '../accounts.js';
import { kindsOf, PROGRAM_KINDS, type ProgramKind, SUDO_CAPABILITIES } from '../known-programs.js';
import { type Need, unseenNeed } from './need.js';
import { volumesIn } from './question.js';

export interface Recognised {
  /** A program's name, or what listens on a port. */
  program: string;
  kind: ProgramKind;
  isRoot: boolean;
}

/** The operating system's own. An empty or open folder there says nothing about a service. */
const OF_SYSTEM =
  /^\/(?:etc|usr|lib\w*|s?bin|boot|root|home|opt\/[^/]+\/(?:lib|share|include|conda-meta)|nix|var\/(?!www\/.)[^/]+)(?:\/|$)|^\/(?:srv|mnt|media|opt|var)$|^\/media\//;
const SHARED = /^\/(?:[^/]+|var\/(?:tmp|lock|crash))$/;
/** Where a program keeps what it writes, in a folder of its own name. */
const STATE_FOLDERS = ['/var/lib', '/var/log', '/var/cache', '/var/spool'];
const NAMES_A_FOLDER =
  /^XDG_\w+_HOME$|(?:^|_)(?:DATA|CACHE|LOGS?|STATE|STORAGE|UPLOADS?|TMP|TEMP|WORK)_?(?:DIR|PATH|HOME|FOLDER|ROOT)?$/;

/** An engine may show a process's user by name. */
function idOf(name: string, table: string[][]): number {
  return Number(/^\d+$/.test(name) ? name : (table.find(([own]) => own === name)?.[2] ?? 65_534));
}

export function recognise({ processes, ports }: FirstPass): Recognised[] {
  const isRoot = ({ user }: { user: string }) => user.startsWith('0:');
  const byName = processes.flatMap((one) =>
    kindsOf(one.program).map((kind) => ({ program: one.program, kind, isRoot: isRoot(one) })),
  );
  const byPort = PROGRAM_KINDS.flatMap((kind) => {
    const port = kind.ports?.find((own) => ports.includes(own));
    return port && !byName.some((one) => one.kind === kind)
      ? [{ program: `what listens on ${port}`, kind, isRoot: processes.some(isRoot) }]
      : [];
  });
  return [...byName, ...byPort];
}

const MANAGES_FILES =
  "root's docker exec reads and manages the service's files, and an entry script takes over restored data";
const MANAGES_PROCESSES = "root's docker exec signals the service's processes, and runs commands as their user";

const SETS_GROUP = "nothing could watch whether it sets a folder's setgid bit, which fails in silence";

function capabilityNeeds(
  target: Target,
  { processes, image, sight }: FirstPass,
  recognised: readonly Recognised[],
): Need[] {
  const present = boundingSetOf(target.spec);
  const keep = (names: readonly string[], reason: string) =>
    names.filter((name) => present.includes(name)).map((name) => unseenNeed('capability', name, reason));
  const isRoot = !target.spec.process?.user?.uid;
  const hasOthers = processes.some(({ user }) => !user.startsWith('0:'));
  // Only someone who logs in, or a process that is not root, has a use for sudo.
  const sudo = hasOthers || recognised.some(({ kind }) => kind.runsCommands) ? sudoIn(image) : undefined;
  const added = present.filter((name) => !ENGINE_CAPABILITIES.includes(name));
  const sudoReason = `the image has a rule that lets a user run ${lastPartOf(sudo ?? '')}`;
  return [
    ...recognised.flatMap(({ program, kind, isRoot }) =>
      isRoot ? keep(kind.capabilities, `${program} is ${kind.kind}: ${kind.reason}`) : [],
    ),
    ...recognised.flatMap(({ program, kind }) =>
      kind.gainsPrivileges
        ? [unseenNeed('privilege', program, `${program} is ${kind.kind}, whose tools are setgid programs`)]
        : [],
    ),
    ...(sudo ? [unseenNeed('privilege', sudo, sudoReason), ...keep(SUDO_CAPABILITIES, sudoReason)] : []),
    ...(isRoot && (hasOthers || volumesIn(target).length)
      ? keep(caps('CHOWN DAC_OVERRIDE FOWNER'), MANAGES_FILES)
      : []),
    ...(isRoot && hasOthers ? keep(caps('KILL SETGID SETUID'), MANAGES_PROCESSES) : []),
    ...(isRoot && hasOthers && sight !== 'full' ? keep(caps('FSETID'), SETS_GROUP) : []),
    // --privileged chooses none.
    ...(added.length > 20 ? [] : keep(added, 'it was added by hand, for something that a short trial may not reach')),
  ];
}

function folderNeeds({ spec }: Target, { processes, image }: FirstPass, recognised: readonly Recognised[]): Need[] {
  const [users, groups] = [rowsOf(image, '/etc/passwd'), rowsOf(image, '/etc/group')];
  const ids = processes
    .map(({ user }) => user.split(':'))
    .map(([uid = '', gid = '']) => [idOf(uid, users), idOf(gid, groups)]);
  const nameOf = (uid: number) => users.find((user) => user[2] === String(uid))?.[0] ?? `the user ${uid}`;
  const anyUser = recognised.find(({ kind, isRoot }) => kind.servesAllUsers && isRoot);
  // The system's own users never run a job.
  const isUser = (uid: number) =>
    ids.some(([own]) => own === uid) || (anyUser && !/^(?:_apt|man|systemd-.*)$/.test(nameOf(uid)));
  const programs = processes.map(({ program }) => program.replace(/(?:-server|-fpm.*|d)$/, ''));
  const variables = (spec.process?.env ?? []).map(splitName);
  const naming = variables.filter(([key, value]) => NAMES_A_FOLDER.test(key) && value?.startsWith('/'));
  const named = new Map(naming.map(([key, value = '']) => [cleanPath(value), key]));
  const home =
    splitName(spec.process?.env?.findLast((entry) => entry.startsWith('HOME=')) ?? '')[1] ??
    users.find((user) => user[2] === String(spec.process?.user?.uid ?? 0))?.[5];

  function reasonFor({ path, mode, uid, gid }: Folder): string | undefined {
    const listed = recognised.find(({ kind }) => kind.folders?.includes(path) || (kind.usesHome && path === home));
    if (listed)
      return `${listed.program} is ${listed.kind.kind}: ${listed.kind.usesHome ? listed.kind.reason : 'it writes there later'}`;
    if (isBroad(path) && folderOf(path) !== '/home') return undefined;
    if (uid !== 0 && mode & 0o200 && isUser(uid))
      return `it belongs to ${nameOf(uid)}, ${ids.some(([own]) => own === uid) ? 'as whom the service runs' : `as whom ${anyUser?.program} may run programs`}`;
    if (mode & 0o020 && ids.some(([user, group]) => group === gid && user !== 0))
      return "the service's group may write to it";
    if (mode & 0o002 && !(SHARED.test(path) && OF_SYSTEM.test(path))) return 'the image lets every user write to it';
    if (named.has(path)) return `${named.get(path)} names it`;
    const program =
      STATE_FOLDERS.includes(folderOf(path)) &&
      programs.find((name) => name.length > 2 && lastPartOf(path).replace(/d$/, '') === name);
    if (program) return `it has the name of the program ${program}`;
    return !image?.filled.has(path) && !OF_SYSTEM.test(path)
      ? 'the image has made it and left it empty, for something to be put there'
      : undefined;
  }

  const covered = (spec.mounts ?? []).map(({ destination }) => cleanPath(destination));
  const needs: Need[] = [];
  for (const folder of (image?.folders ?? []).toSorted((a, b) => a.path.length - b.path.length)) {
    const { path } = folder;
    const isCovered = [...covered, ...needs.map(({ subject }) => subject)].some((top) => isWithin(path, top));
    if (path === '/' || scratchOf(path) || isCovered) continue;
    const reason = reasonFor(folder);
    if (reason) needs.push(unseenNeed('write', path, reason));
  }
  return needs;
}

export function laterNeeds(target: Target, first: FirstPass): Need[] {
  const recognised = recognise(first);
  return [...capabilityNeeds(target, first, recognised), ...folderNeeds(target, first, recognised)];
}
