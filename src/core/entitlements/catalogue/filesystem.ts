import type { Edit } from '../../edits/edit.js';
import { caps } from '../../edits/process/capability-names.js';
import { ENOSYS } from '../../edits/seccomp/filter.js';
import { isUtf8, isWithin } from '../../oci/paths.js';
import { isRefusal, quote, Refusal, UNPRINTABLE } from '../../oci/refusal.js';
import { define, type Traits } from '../entitlement.js';
import { splitName } from '../name.js';
import { checkPath, frozen } from '../profile.js';
import { single } from './built-in.js';
import { NO_USER_NAMESPACES } from './user-namespaces.js';

/** A read-only root is the empty list of writable paths, so the two compete as one. */
const LIST: Traits = { slot: 'security.fs-write', repeats: 'allow-list', search: { isList: true } };

// SYS_ADMIN could remount it.
const READ_ONLY = frozen<Edit[]>([
  { kind: 'read-only-root', yields: true },
  { kind: 'forbid-capabilities', capabilities: caps('SYS_ADMIN') },
]);

/** A path as a request holds it: what would end or change an item, or could not be shown, is written as in a URL. */
export const writePath = (path: string) =>
  path
    .replace(/[\s,;'"`‘’“”%]/g, (character) => (character === "'" ? '%27' : encodeURIComponent(character)))
    .replace(UNPRINTABLE, (character) => (isUtf8(character) ? encodeURIComponent(character) : character));

/** The entitlements for a read-only root, but for `paths`. */
export const writing = (paths: readonly string[]) =>
  paths.length ? paths.map((path) => `security.fs-write=${writePath(path)}`) : ['security.fs-read-only'];

/** The reverse, with the path as the request holds it. Nothing for any other entitlement. */
export const pathWrittenBy = (entitlement = '') =>
  splitName(entitlement)[0] === LIST.slot ? splitName(entitlement)[1] : undefined;

/** The entitlements for a list of programs. */
export const running = (paths: readonly string[]) =>
  (paths.length ? paths.map(writePath) : ['none']).map((path) => `security.fs-exec=${path}`);

const inner = (a: string, b: string) => (isWithin(a, b) ? a : isWithin(b, a) ? b : undefined);

function readPath(text: string): string {
  try {
    return checkPath(decodeURIComponent(text));
  } catch (error) {
    if (isRefusal(error)) throw error;
    if (!/%(?![0-9a-f]{2})/i.test(text))
      throw new Refusal(`${quote(text)} is not UTF-8, and so no runtime can mount it. Name a folder above it`);
    throw new Refusal(`${quote(text)} has a stray "%". Write %25 for it, %20 for a space and %2C for a comma`);
  }
}

export const filesystem = [
  single({
    name: 'security.fs-read-only',
    summary: 'A read-only root, with /tmp and /run writable',
    guide: {
      purpose:
        "Use it to keep a container from changing its image. Volumes stay writable, and /tmp and /run are fresh copies of the image's on each start, unless they are too large or too odd to copy. A root that the spec already made read-only stays as it is.",
      breaks:
        "Writing anywhere else in the image fails. What is written to /tmp and /run counts as the container's memory, and is lost when it stops. A docker cp to or from /tmp or /run misses the container, which has its own copy of them.",
      instead:
        'Use security.fs-write for each folder that the program writes to, or mount a volume there. Copy files through a volume, or with docker exec -i and tar.',
    },
    ...LIST,
    edits: READ_ONLY,
  }),
  define<string>(
    'string',
    'security.fs-write',
    (profile, path) => profile.edit(...READ_ONLY, { kind: 'keep-writable', path: readPath(path) }),
    {
      summary: 'A read-only root, but for this path',
      guide: {
        purpose:
          'Use it for a program that writes to a few folders of its image, and repeat it for each. The path keeps its content, owner and modes, and what is written there survives a restart.',
        breaks:
          'Writing anywhere else fails, and a docker cp to or from /tmp or /run misses the container, as under security.fs-read-only. Each path is a mount of its own, so it cannot be removed or renamed, and a rename or a hard link from one to another fails with EXDEV. A path that the image lacks is made in advance, as a folder. It stays read-only on a root that the spec made so.',
        instead: 'Add the folder that "entitle why" names, or name the folder above.',
      },
      example: '/var/cache/nginx',
      ...LIST,
      readValue: (text) => writePath(readPath(text)),
      meet: inner,
      nothing: 'security.fs-read-only',
    },
  ),
  single({
    name: 'security.fs-no-new-programs',
    summary: "Only the image's own programs run",
    search: { isList: true },
    guide: {
      purpose:
        'Use it so that an intruder cannot run a program that they download or write. Interpreters still read scripts: sh, Python or Java in the image run whatever they are given.',
      breaks:
        'Programs and libraries in volumes and writable folders do not run or load, as with a Java library that unpacks native code into /tmp. Memory files and user namespaces are gone, and a docker cp to or from /tmp or /run misses the container.',
      instead: 'Use security.fs-read-only or security.fs-write alone.',
    },
    // Any list of writable paths will do, as nothing runs from those.
    includes: ['security.fs-read-only'],
    includesAsDefault: true,
    edits: [
      { kind: 'no-exec-mounts' },
      // On ENOSYS, programs fall back to a file in /dev/shm.
      { kind: 'deny-syscalls', names: ['memfd_create'], errno: ENOSYS },
      // This one opens shared memory as a file, through /proc/PID/map_files.
      { kind: 'forbid-capabilities', capabilities: caps('CHECKPOINT_RESTORE') },
      // In one, the container could mount a tmpfs of its own.
      ...NO_USER_NAMESPACES,
    ],
  }),
  define<string>(
    'string',
    'security.fs-exec',
    (profile, path) => profile.edit({ kind: 'keep-executable', path: path === 'none' ? path : readPath(path) }),
    {
      summary: "Of the image's programs, only these run",
      search: { isList: true },
      guide: {
        purpose:
          "Use it so that an intruder finds no curl, package manager or spare interpreter, and repeat it for each file or folder. It holds for the first process, for exec and for health checks. A link counts for the file that it leads to, and a script needs its interpreter listed too. It closes the image's bin, sbin and libexec folders, /usr/lib/apt, /usr/lib/git-core and each folder in the container's PATH.",
        breaks:
          'An unlisted program in those folders fails with "Permission denied", also through ld.so, and so does a library there. The list cannot stop a program that lies elsewhere in the image, such as under /opt or /usr/lib. It cannot stop a listed shell or interpreter from reading any script, or from doing by itself what curl would. Listing busybox allows every program that it holds. A hook cannot add files to those folders, so give a GPU by CDI. What fails under security.fs-no-new-programs fails here too, even if it is listed.',
        instead: 'Add the program that "entitle why" names, or use security.fs-no-new-programs alone.',
      },
      example: '/usr/sbin/nginx',
      includes: ['security.fs-no-new-programs'],
      repeats: 'allow-list',
      readValue: (text) => (text === 'none' ? text : writePath(readPath(text))),
      meet: (a, b) => (a === 'none' || b === 'none' ? undefined : inner(a, b)),
      nothing: 'security.fs-exec=none',
    },
  ),
];
