import { resolve } from 'node:path';
import { textIfPresent } from '../system/files.js';
import { containerd } from './containerd/engine.js';
import { crio } from './crio/engine.js';
import { docker } from './docker/engine.js';
import type { ConfigFile, Engine } from './engine.js';
import { podman } from './podman/engine.js';

export const ENGINES: readonly Engine[] = [docker, containerd, podman, crio];

export const prefixOf = (prefix = '/') => resolve(prefix).replace(/\/$/, '');

export function configOf(engine: Engine, prefix: string): ConfigFile {
  const path = prefix + engine.file;
  return {
    path,
    prefix,
    text: textIfPresent(path)?.replace(/^\ufeff/, '') ?? '',
  };
}
