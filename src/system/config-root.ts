import { basename, dirname, resolve } from 'node:path';
import { matchesGlob } from '../core/oci/json-fields.js';
import type { JsonObject } from '../core/oci/json-value.js';
import { parseToml } from '../core/policy/toml-file.js';
import { textIfPresent } from './files.js';
import { namesIn, statusAt } from './lookup.js';

export interface FileText {
  path: string;
  /** Empty to remove the file. */
  text: string;
  /** A file that is ours alone needs no backup. */
  isOurs?: boolean;
}

/** The files that engines are configured by: this machine's or those under a prefix, with any changes to come. */
export class Root {
  /** Empty for this machine itself, whose running engines can then be asked. */
  readonly prefix: string;

  constructor(
    prefix = '/',
    private readonly changes: readonly FileText[] = [],
  ) {
    this.prefix = resolve(prefix).replace(/\/$/, '');
  }

  /** The other methods take paths that come from here. */
  at(path: string): string {
    return this.prefix + path;
  }

  after(changes: readonly FileText[]): Root {
    return new Root(this.prefix || '/', changes);
  }

  /** Empty for a file that is missing. */
  text(path: string): string {
    const text = this.changes.find((change) => change.path === path)?.text ?? textIfPresent(path) ?? '';
    return text.replace(/^\ufeff/, '');
  }

  toml(path: string): JsonObject {
    return parseToml(this.text(path), path);
  }

  /** The files in `folder` that `glob` matches, in the order in which engines read them. */
  files(folder: string, glob = '*'): string[] {
    const coming = this.changes.filter(({ path }) => dirname(path) === folder).map(({ path }) => basename(path));
    return [...new Set([...namesIn(folder), ...coming])]
      .filter((name) => matchesGlob(glob, name) && statusAt(`${folder}/${name}`)?.kind !== 'folder')
      .sort()
      .map((name) => `${folder}/${name}`);
  }
}
