export interface Registration {
  name: string;
  path: string;
  /** What in the entry would make requests go astray, and the remedy. */
  flaw?: string;
}

export interface Registered {
  runtimes: Registration[];
  default?: string;
}

export interface Wanted {
  name: string;
  path: string;
  makeDefault: boolean;
}

/** The file that an engine is told of a runtime in, as it is now. */
export interface ConfigFile {
  path: string;
  text: string;
  /** The root that it lies in. */
  prefix: string;
}

/** How to tell one engine of a runtime. `add` and `remove` return the file's new text, and write nothing. */
export interface Engine {
  name: string;
  /** The engine's program, by which `doctor` knows that it is installed. */
  program: string;
  file: string;
  /** A drop-in is ours alone: it needs no backup, and goes when it is empty. */
  isDropIn: boolean;
  /** Missing for an engine without a daemon. */
  reload?: string;
  usage(name: string): string;
  read(file: ConfigFile): Registered;
  add(file: ConfigFile, wanted: Wanted): string;
  /** `earlierDefault` is what our runtime displaced, if it is the default. */
  remove(file: ConfigFile, name: string, earlierDefault?: string): string;
}

/** The value at `path` in a parsed file, of which nothing can be assumed. */
export function dig(value: unknown, ...path: readonly string[]): unknown {
  return path.reduce(
    (held, key) => (held && Object.hasOwn(held, key) ? (held as Record<string, unknown>)[key] : undefined),
    value,
  );
}

export const entriesAt = (value: unknown, ...path: readonly string[]) => Object.entries(dig(value, ...path) ?? {});

export function textAt(value: unknown, ...path: readonly string[]): string | undefined {
  const found = dig(value, ...path);
  return typeof found === 'string' ? found : undefined;
}
