// What an image's files say of a service: its folders with their owners, its setuid programs, and its users.
import { readdirSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { Parser, type ReadEntry } from 'tar';
import { cleanPath, folderOf, lastPartOf } from '../core/oci/paths.js';
import type { Folder, ImageListing } from '../evidence/trial.js';
import { beneath } from '../system/beneath.js';

/** The files that name users and say who may become root. */
const TEXTS = /^\/etc\/(?:passwd|group|sudoers|sudoers\.d\/[^/]+|doas\.conf|doas\.d\/[^/]+)$/;
const MOST_TEXT = 2 ** 20;
const MOST_FOLDERS = 100_000;
/** Many folders, and nothing that a service owns. */
const UNREAD =
  /^\/(?:proc|sys|dev|usr\/(?:include|share\/(?:doc|man|locale|zoneinfo|nodejs|perl\d*)))(?:\/|$)|\/node_modules\//;
const SETUID = 0o4000;

/** What to look out for among a container's files. */
export interface Sought {
  /** Paths of which to tell whether they are files. */
  asked?: readonly string[];
  /** Paths that the container made, which are no part of its image. */
  made?: ReadonlySet<string>;
}

export class ImageFiles implements ImageListing {
  readonly folders: Folder[] = [];
  readonly setuid: string[] = [];
  readonly texts = new Map<string, string>();
  readonly files = new Set<string>();
  readonly filled = new Set<string>();

  constructor(private readonly sought: Sought) {}

  #addFile(path: string, mode: number): void {
    if (this.sought.made?.has(path)) return;
    if (mode & SETUID) this.setuid.push(path);
    if (this.sought.asked?.includes(path)) this.files.add(path);
    if (/^\.(?:git)?(?:keep|ignore)$/.test(lastPartOf(path))) return;
    for (let above = folderOf(path); !this.filled.has(above); above = folderOf(above)) this.filled.add(above);
  }

  /** From a container's root on this machine, without its mounts. No link is followed. */
  static ofFolder(root: string, sought: Sought): ImageFiles {
    const image = new ImageFiles(sought);
    beneath(root, (tree) => {
      const device = tree.status('/')?.dev;
      const queue = ['/'];
      for (const folder of queue) {
        for (const entry of tree.withFolder(folder, (held) => readdirSync(held, { withFileTypes: true })) ?? []) {
          const path = cleanPath(`${folder}/${entry.name}`);
          const status = entry.isDirectory() || /bin$/.test(folder) ? tree.status(path) : undefined;
          if (!entry.isDirectory()) image.#addFile(path, status?.mode ?? 0);
          else if (status && status.dev === device && !UNREAD.test(path) && queue.length < MOST_FOLDERS) {
            image.folders.push({ path, mode: status.mode, uid: status.uid, gid: status.gid });
            queue.push(path);
          }
          const text = TEXTS.test(path) ? tree.text(path, MOST_TEXT) : undefined;
          if (text !== undefined) image.texts.set(path, text);
        }
      }
    });
    return image;
  }

  /** From the archive that an engine exports. */
  static async ofArchive(archive: Readable, sought: Sought): Promise<ImageFiles> {
    const image = new ImageFiles(sought);
    const onReadEntry = (entry: ReadEntry) => {
      const { type, mode = 0, uid = 0, gid = 0, size } = entry;
      const path = cleanPath(entry.path);
      if (type !== 'Directory') image.#addFile(path, mode);
      else if (!UNREAD.test(path) && image.folders.length < MOST_FOLDERS) image.folders.push({ path, mode, uid, gid });
      if (type === 'File' && TEXTS.test(path) && size < MOST_TEXT)
        void entry.concat().then((bytes) => image.texts.set(path, bytes.toString()));
      else entry.resume();
    };
    const parser = new Parser({ onReadEntry });
    archive.on('data', (chunk) => parser.write(chunk));
    await finished(archive);
    parser.end();
    return image;
  }
}
