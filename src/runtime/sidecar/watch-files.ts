// Where "entitle why" meets a container. Only root can make such a folder, and without one nothing here costs anything.
import { exists } from '../../system/lookup.js';

export const watchFolder = (id: string) => `/run/entitled-runc/watch/${encodeURIComponent(id)}.d`;

export const isWatched = (id: string) => exists(watchFolder(id));

/** One JSON line for each refusal by the sidecar or the packet filter. */
export const DENIED_FILE = 'denied';
/** The runtime's state of a container that has been created, and waits for GO_FILE. */
export const PAUSED_FILE = 'paused';
export const GO_FILE = 'go';

/** While a watcher has made this folder, each sidecar leaves there the refusals that no system call shows, in a file named by its container. */
export const SPOOL = '/run/entitled-runc/refused';
export const spoolFile = (id: string) => `${SPOOL}/${encodeURIComponent(id)}.jsonl`;
