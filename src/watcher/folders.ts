// Where the watcher's files are: root's for root, and a user's own for the part of it that runs as that user.
import { exists } from '../system/lookup.js';
import { userStateFolder } from '../system/state-folder.js';

const ROOTS = '/var/lib/entitled-runc';
const uid = process.geteuid?.();

export const STATE_FOLDER = (uid && userStateFolder()) || ROOTS;
export const RUN_FOLDER = uid ? `/run/user/${uid}/entitled-runc` : '/run/entitled-runc';

/** A user who has no histories of their own is told that root's cannot be read. */
export const readableFolder = (name: string) => `${exists(`${STATE_FOLDER}/history`) ? STATE_FOLDER : ROOTS}/${name}`;
