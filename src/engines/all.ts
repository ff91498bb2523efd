import { resolve } from 'node:path';
import { readIfPresent } from '../system/files.js';
import { containerd } from './containerd/engine.js';
import { docker } from './docker/engine.js';
import { crio, podman } from './drop-in.js';
import type { ConfigFile, Engine } from './engine.js';

export const ENGINES: readonly Engine[] = [docker, containerd, podman, crio];

export const prefixOf = (prefix = '/') => resolve(prefix).replace(/\/$/, '');

export function configOf(engine: Engine, prefix: string): ConfigFile {
  const path = prefix + engine.file;
  return {
    path,
    prefix,
    text:
      readIfPresent(path)
        ?.bytes.toString()
        .replace(/^\ufeff/, '') ?? '',
  };
}
