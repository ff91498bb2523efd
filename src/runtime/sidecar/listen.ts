// Putting a socket in the bundle, where the container's mount or hook expects it.
import { once } from 'node:events';
import { lchownSync, linkSync, statSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '../../core/oci/refusal.js';
import { cannot, codeOf, discard, temporaryFor } from '../../system/files.js';
import { isRootless } from '../../system/proc.js';

const PATIENCE_MS = 60_000;

async function isListening(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return true;
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOTSOCK';
  } finally {
    probe.destroy();
  }
}

/** Starts from one bundle share the socket's name, so each waits until the one before has been mounted. */
async function claim(temporary: string, name: string): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(20)) {
    try {
      return linkSync(temporary, name);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
      if (!(await isListening(name))) discard(name);
    }
  }
  throw new Refusal('another container is still being created from this bundle. Try again when it has started');
}

/** Has `server` listen at `path` in the current folder, for the users of the socket `engine`, or else for us alone. */
export async function listenLike(engine: string | undefined, server: Server, path: string): Promise<void> {
  const stats = engine ? statSync(engine, { throwIfNoEntry: false }) : undefined;
  if (engine && !stats?.isSocket())
    throw new Refusal(`${engine} is not a socket. Start the engine, or correct the mount`);
  // Named from inside the bundle, whose path is often too long for a socket's address.
  const temporary = temporaryFor(basename(path));
  try {
    // The same users may connect as could to the engine's own socket. A chmod afterwards would follow a symlink.
    process.umask(~(stats?.mode ?? 0o600) & 0o777);
    const listening = once(server.listen(temporary), 'listening');
    await listening.finally(() => process.umask(0o022));
    if (stats && !isRootless()) lchownSync(temporary, stats.uid, stats.gid);
    await claim(temporary, basename(path));
  } catch (error) {
    throw cannot('listen on', path, error);
  } finally {
    discard(temporary);
  }
}
