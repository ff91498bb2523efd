// Looking for the real runtime, or for Node, as bin/entitled-runc does.
import { orNothing, Refusal } from '../core/oci/refusal.js';
import { withOpen } from './files.js';
import { statusAt } from './lookup.js';
import { machine } from './machine.js';

export const USUAL_FOLDERS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const SH_HEAD = '#!/bin/sh\n# entitled-runc launcher\n';
/** In the unused bytes of the ELF header, so that one short read tells the native launcher from any other program. */
export const NATIVE_MARK = { at: 9, text: 'entitle' };

/** Which launcher a file is, if it is one. */
export function launcherKind(path: string): 'sh' | 'native' | undefined {
  const head = new Uint8Array(SH_HEAD.length);
  orNothing(() => withOpen(path, 'read', (fd) => machine.read(fd, head)));
  const text = String.fromCharCode(...head);
  if (text === SH_HEAD) return 'sh';
  return text.startsWith('\x7fELF') && text.startsWith(NATIVE_MARK.text, NATIVE_MARK.at) ? 'native' : undefined;
}

/** A path, or a name to look for. A launcher would call us back for ever, and a relative folder could be the bundle. */
export function programOnPath(
  name: string,
  path: string | undefined,
  isRunnable: (path: string) => boolean,
): string | undefined {
  const folders = [...(path ?? '').split(':').filter((folder) => folder.startsWith('/')), ...USUAL_FOLDERS];
  const candidates = name.includes('/') ? [name] : folders.map((folder) => `${folder}/${name}`);
  return candidates.find((file) => isRunnable(file) && statusAt(file)?.kind === 'file' && !launcherKind(file));
}

export function noRuntime(named: string | undefined): Refusal {
  return new Refusal(
    named
      ? 'ENTITLED_RUNC_RUNTIME names no program, or names this wrapper. Set it to the path of the real runc'
      : 'cannot find the real runc on PATH or in the usual folders. Install runc, or set ENTITLED_RUNC_RUNTIME',
  );
}
