import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Refusal } from '../oci/refusal.js';
import { installationFolder } from '../system/installation.js';

const USUAL_FOLDERS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const LAUNCHER_HEAD = '#!/bin/sh\n# entitled-runc launcher\n';

export const ownLauncher = () => `${installationFolder()}/bin/entitled-runc`;

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function isLauncher(path: string): boolean {
  if (!isProgram(path)) return false;
  const head = Buffer.alloc(LAUNCHER_HEAD.length);
  const fd = openSync(path, 'r');
  readSync(fd, head);
  closeSync(fd);
  return head.toString() === LAUNCHER_HEAD;
}

/** A program, looked for as the launcher looks for runc. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(':').filter((folder) => folder.startsWith('/')), ...USUAL_FOLDERS];
  const candidates = name.includes('/') ? [resolve(name)] : folders.map((folder) => `${folder}/${name}`);
  return candidates.find((path) => isProgram(path) && !isLauncher(path));
}

export function realRuntime(): string {
  const named = process.env.ENTITLED_RUNC_RUNTIME;
  const path = findProgram(named || 'runc');
  if (path) return path;
  if (named)
    throw new Refusal(
      'ENTITLED_RUNC_RUNTIME names no program, or names this wrapper. Set it to the path of the real runc',
    );
  throw new Refusal(
    'cannot find the real runc on PATH or in the usual folders. Install runc, or set ENTITLED_RUNC_RUNTIME',
  );
}

export function cannotWrap(runtime: string, why: string): Refusal {
  return new Refusal(
    `cannot wrap the engine's default runtime ${runtime}, as ${why}. Set ENTITLED_RUNC_RUNTIME to the runc or crun to wrap in its place`,
  );
}
