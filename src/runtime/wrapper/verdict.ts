// What the planner tells the launcher. "entitle install" copies the launcher, so an older one may be calling.
import { Refusal } from '../../core/oci/refusal.js';
import { cannot, discard, temporaryFor, withOpen, writeAll } from '../../system/files.js';
import { absolute } from '../../system/lookup.js';
import { machine } from '../../system/machine.js';

/** A flag to put after the caller's own. Where it repeats one of those, the runtime takes the later. */
export interface Addition {
  at: number;
  flag: string;
  value: string;
  /** The value is a file of ours, which the launcher opens and removes before the runtime reads it. */
  isCopy: boolean;
}

export interface Verdict {
  go: boolean;
  addition?: Addition;
  /** A file of ours for the runtime's stdin, likewise opened and removed. */
  stdin?: string;
}

/** The first launcher could replace stdin, and could add no flag. */
export const launcherAddsFlags = () => machine.env.ENTITLED_RUNC_LAUNCHER !== undefined;

/** A copy that only this user can read, for the runtime to take in place of the caller's file. */
export function writeCopy(text: string): string {
  const folder = machine.env.TMPDIR?.includes('\n') ? undefined : machine.env.TMPDIR;
  const path = temporaryFor(absolute(`${folder || '/tmp'}/entitled-runc`));
  try {
    withOpen(path, 'create', (fd) => writeAll(fd, text));
  } catch (error) {
    discard(path);
    throw cannot('write', path, error);
  }
  return path;
}

export function verdictLine({ go, addition, stdin }: Verdict): string {
  if (!go) return 'refused';
  if (stdin) return `go ${stdin}`;
  return addition ? `${addition.isCopy ? 'copy' : 'add'} ${addition.at} ${addition.flag} ${addition.value}` : 'go';
}

export function outdatedLauncher(what: string): Refusal {
  return new Refusal(
    `this launcher is from an earlier release, and cannot hold ${what} to the container's entitlements. Run "entitle install" again`,
  );
}
