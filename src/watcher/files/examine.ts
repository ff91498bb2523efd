// Adds to an event what only the container's files can tell, so that all that follows needs none of them.
import { isEngineSocketName } from '../../core/edits/mounts/engine-sockets.js';
import { folderOf } from '../../core/oci/paths.js';
import type { Gap } from '../../evidence/gaps.js';
import { scratchOf } from '../../evidence/places.js';
import type { FileKind } from '../../system/interface.js';
import type { WatchedContainer } from '../container.js';
import { effectOf, exchanges, followsPath, followsSource, MOUNT_ERRNOS, removesFolder } from '../effects.js';
import { type Call, type Exec, type GivenPath, pathOf } from '../events.js';
import { ContainerFiles, type Seen } from './container-files.js';
import { type Made, Paths } from './paths.js';

export interface ExaminedCall extends Call {
  /** `given` and `source`, with no link in them. */
  place?: string;
  sourcePlace?: string;
  /** What a change was made to. */
  placeKind?: FileKind;
  /** For a call that failed, what is at its place and the folder of that. */
  file?: Seen;
  folder?: Seen;
  /** In /tmp or /run, it removed or crossed the edge of a folder that a read-only root makes a mount of its own. */
  isAtScratchMount?: boolean;
  /** Of a program that did not start. */
  capabilities?: string[];
  /** Of a script that did not start, with no link in it. */
  interpreter?: string;
}

export interface ExaminedExec extends Exec {
  /** With no link in them. `isNew`: the container was seen to write it. */
  binary?: { path: string; isNew: boolean };
  interpreted?: { path: string; isNew: boolean };
  capabilities: string[];
}

/** Reading a file's capabilities starts a process, and the container chooses how many programs it runs. */
const MOST_PROGRAMS = 512;

/** Its methods must not overlap. */
export class Examiner {
  readonly files: ContainerFiles;
  readonly #paths: Paths;
  readonly #capabilities = new Map<string, string[] | undefined>();
  #hasBegun = false;

  constructor(
    private readonly container: WatchedContainer,
    private readonly missed: (gap: Gap) => void,
    /** No write is among the events. */
    private readonly isLight = false,
  ) {
    this.files = new ContainerFiles(container);
    this.#paths = new Paths(this.files);
  }

  /** This waits for the first event, by when the runtime has made the mounts and entered the root. */
  async begin(): Promise<void> {
    if (this.#hasBegun) return;
    this.#hasBegun = true;
    await this.files.locate();
    // What is found before the mounts have their places must not be remembered.
    const paths = new Paths(this.files);
    await this.container.placeMounts((rest) => paths.resolve({ start: '/', rest }, true));
  }

  /** Where a path cannot be followed, its text is the best guess. */
  async #resolve(given: GivenPath, followsLast: boolean, matters = true): Promise<string> {
    const place = await this.#paths.resolve(given, followsLast);
    if (place === undefined && matters) this.missed('path');
    return place ?? pathOf(given);
  }

  async #capabilitiesOf(path: string): Promise<string[]> {
    const known = this.#capabilities;
    if (known.has(path)) return known.get(path) ?? [];
    const found = known.size < MOST_PROGRAMS ? await this.files.capabilitiesAt(path) : undefined;
    if (known.size < MOST_PROGRAMS) known.set(path, found);
    // To give a capability to a file of its own, the container uses CAP_SETFCAP, and that is recorded.
    if (!found && !this.#paths.isMade(path)) this.missed('file-capability');
    return found ?? [];
  }

  /** Follows what a call that worked did to the container's files. Gives false if an earlier path is then in doubt. */
  async #apply(call: ExaminedCall, place: string): Promise<boolean> {
    const { sourcePlace, linkText, opened } = call;
    const paths = this.#paths;
    switch (effectOf(call)) {
      case 'remove':
        return paths.changed(place, undefined, !removesFolder(call));
      case 'rename':
        return sourcePlace === undefined || paths.moved(sourcePlace, place, exchanges(call));
      case 'link': {
        const linked: Made | null | undefined = sourcePlace === undefined ? null : await paths.at(sourcePlace);
        paths.changed(place, linked ?? { kind: 'file' });
        return true;
      }
      case 'make-folder':
        paths.changed(place, { kind: 'folder' });
        return true;
      case 'make':
        paths.changed(place, linkText === undefined ? { kind: 'file' } : { kind: 'link', target: linkText });
        return true;
      case 'open':
        if (opened && !opened.isSpecial) paths.changed(place, { kind: 'file' });
        return true;
      default:
        return true;
    }
  }

  async #isAtScratchMount(call: Call, place: string, source?: string): Promise<boolean> {
    const top = scratchOf(place);
    if (!top || place === top || call.isAnyInFolder) return false;
    const mountOf = (path: string) => this.#paths.scratchMountOf(path, top);
    if (source === undefined) return removesFolder(call) && (await mountOf(place)) === place;
    if (scratchOf(source) !== top || source === top) return false;
    // A folder that is a mount cannot be renamed at all.
    const from = effectOf(call) === 'rename' && !this.#paths.isMade(source) ? source : folderOf(source);
    return from !== folderOf(place) && (await mountOf(from)) !== (await mountOf(folderOf(place)));
  }

  async call(call: Call): Promise<ExaminedCall> {
    const { name, given, source, errno, isAnyInFolder = false } = call;
    const effect = effectOf(call);
    const mayBeRun = errno && /^(?:execve|mmap|\w*mprotect)/.test(name);
    if (!given || !(effect || mayBeRun || isEngineSocketName(call.path ?? ''))) return call;
    const matters = effect !== undefined && (!errno || MOUNT_ERRNOS.includes(errno));
    const follows = isAnyInFolder || followsPath(call) || (effect === 'change-link' && given.rest.endsWith('/'));
    const place = await this.#resolve(given, follows, matters);
    const sourcePlace = source && (await this.#resolve(source, isAnyInFolder || followsSource(call), matters));
    const isAtScratchMount = await this.#isAtScratchMount(call, place, sourcePlace);
    const examined: ExaminedCall = { ...call, place, sourcePlace, isAtScratchMount };
    if (errno) {
      const isRefused = name.startsWith('execve') && errno === 'EPERM';
      const capabilities = isRefused ? await this.#capabilitiesOf(place) : undefined;
      const [file, folder] = [await this.#paths.look(place), await this.#paths.look(folderOf(place))];
      // Only a file of the image is opened, as one in a volume could be anything.
      const mayBeScript =
        name.startsWith('execve') && errno === 'EACCES' && !this.container.mountAt(this.container.original, place);
      const named = mayBeScript ? await this.files.interpreterOf(place) : undefined;
      const interpreter = named && (await this.#resolve({ start: '/', rest: named }, true, false));
      return { ...examined, file, folder, capabilities, interpreter };
    }
    // The name that was left out may have been a link to somewhere else.
    if (isAnyInFolder ? effect === 'change' : !(await this.#apply(examined, place))) this.missed('path');
    const isChange = !isAnyInFolder && effect?.startsWith('change');
    return isChange ? { ...examined, placeKind: (await this.#paths.at(place))?.kind } : examined;
  }

  /** Without the writes, a program is new if it has gone, or is not the file that the image has there. */
  async #isNew(path: string): Promise<boolean> {
    if (!this.isLight) return this.#paths.isMade(path);
    const [now, inImage] = [await this.files.look(path), await this.files.lookInImage(path)];
    if (inImage !== undefined) return !inImage || (now !== undefined && now?.changed !== inImage.changed);
    return now === null || (now?.changed ?? 0) > this.container.started;
  }

  async exec(event: Exec): Promise<ExaminedExec> {
    const located = async (given?: GivenPath) => {
      const path = given && (await this.#resolve(given, true));
      return path === undefined ? undefined : { path, isNew: await this.#isNew(path) };
    };
    const [binary, interpreted] = [await located(event.given), await located(event.script)];
    if (!binary || event.kind === 'library') return { ...event, binary, interpreted, capabilities: [] };
    const file = event.file ?? (await this.#paths.look(binary.path)) ?? undefined;
    return { ...event, binary, interpreted, file, capabilities: await this.#capabilitiesOf(binary.path) };
  }
}
