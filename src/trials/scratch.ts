// A throw-away copy of a bundle, whose writes land in overlays that vanish with the trial.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { isBind, isReadOnly, VIRTUAL } from '../edits/mounts/kinds.js';
import { REQUEST_VARIABLE } from '../entitlements/request.js';
import { cloneJson } from '../oci/json-value.js';
import { stringifyJson } from '../oci/json-write.js';
import { isWithin } from '../oci/paths.js';
import { quote, Refusal } from '../oci/refusal.js';
import { processOf } from '../oci/spec.js';
import { localHost } from '../system/facts.js';
import { type Input, withRequest } from '../workloads/input.js';

/**
 * Runs in a mount namespace of its own, so no mount outlives it. Takes pairs of a source and the place for its
 * stand-in, then "--" and the command. It leaves a list of what was written to the first. The layers have plain names,
 * as overlayfs splits its options at commas.
 */
const STAND_INS = `set -e
mount -t tmpfs -o mode=755 trial layers
n=0
while [ "$1" != -- ]; do
  n=$((n + 1))
  mkdir -p -- "\${2%/*}"
  if [ -d "$1" ]; then
    mkdir -p -- "$2" layers/lower$n layers/upper$n layers/work$n
    mount -o bind,ro -- "$1" layers/lower$n
    chown --reference=layers/lower$n layers/upper$n
    chmod --reference=layers/lower$n layers/upper$n
    mount -t overlay -o lowerdir=layers/lower$n,upperdir=layers/upper$n,workdir=layers/work$n trial "$2"
  else
    cp -p -- "$1" "$2"
  fi
  shift 2
done
shift
"$@" || code=$?
find layers/upper1 -mindepth 1 -printf '/%P\\0' >written
exit "\${code-0}"`;

/** Writes the trial's bundle into `scratch`. Returns the words to put before a command that is to run it, from there. */
export function prepareScratch({ folder, spec: given }: Input, request: readonly string[], scratch: string): string[] {
  const spec = cloneJson(withRequest(given, request.join(',')));
  const host = localHost(folder);
  const pairs: string[] = [];
  // The stand-in's path ends as the source's does, by which an engine's own mounts are told from volumes.
  const standIn = (source: string) => {
    const place = `${scratch}/layers/at${pairs.length}${source.replace(/\/$/, '')}`;
    pairs.push(source, place);
    return place;
  };
  const [root] = host.locate(spec.root?.path ?? 'rootfs');
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Refusal(`the root filesystem ${root} is missing. Correct root.path`);
  }
  const rootfs = standIn(root);
  spec.root = { ...spec.root, path: rootfs };

  for (const mount of spec.mounts ?? []) {
    if (!isBind(mount)) {
      if (VIRTUAL.includes(mount.type ?? '') || isReadOnly(mount)) continue;
      throw new Refusal(
        `a trial would write to the mount at ${quote(mount.destination)}. Make it a bind mount or read-only`,
      );
    }
    const [source] = host.locate(mount.source ?? '');
    const stats = statSync(source, { throwIfNoEntry: false });
    const isKernel = ['/proc', '/sys'].some((kernel) => isWithin(source, kernel));
    const holdsData = !isKernel && (stats?.isDirectory() || stats?.isFile());
    mount.source = holdsData && !isReadOnly(mount) ? standIn(source) : source;
    if (holdsData && isReadOnly(mount)) mount.options = [...(mount.options ?? []), 'rro'];
  }

  const process = processOf(spec);
  process.terminal = false;
  process.env = process.env?.filter((entry) => !entry.startsWith(`${REQUEST_VARIABLE}=`));
  // The real container may be running in that cgroup.
  delete spec.linux?.cgroupsPath;
  // Outside the trial's namespace it stays empty, but "runc exec" needs it to be there.
  mkdirSync(rootfs, { recursive: true });
  writeFileSync(`${scratch}/config.json`, stringifyJson(spec), { mode: 0o600 });
  return ['unshare', '--mount', '--propagation=private', '/bin/sh', '-c', STAND_INS, 'sh', ...pairs, '--'];
}
