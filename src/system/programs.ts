import { accessSync, constants, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { launcherKind, noRuntime, programOnPath } from './find-program.js';
import { installationFolder } from './installation.js';

export const ownLauncher = () => `${installationFolder()}/bin/entitled-runc`;

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export const isLauncher = (path: string) => isProgram(path) && launcherKind(path) !== undefined;

/** A program, looked for as the launcher looks for runc. */
export const findProgram = (name: string) =>
  programOnPath(name.includes('/') ? resolve(name) : name, process.env.PATH, isProgram);

export function realRuntime(): string {
  const named = process.env.ENTITLED_RUNC_RUNTIME;
  const path = findProgram(named || 'runc');
  if (path) return path;
  throw noRuntime(named);
}
