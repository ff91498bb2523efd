import { containerd } from './containerd/engine.js';
import { crio } from './crio/engine.js';
import { docker } from './docker/engine.js';
import type { Engine } from './engine.js';
import { k3s, rke2 } from './k3s/engine.js';
import { podman } from './podman/engine.js';

export const ENGINES: readonly Engine[] = [docker, containerd, k3s, rke2, podman, crio];

export const engineNamed = (name: string) => ENGINES.find((engine) => engine.name === name) as Engine;
