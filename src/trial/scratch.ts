// A throw-away copy of a bundle, whose writes land in overlays that vanish with the trial.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import type { Host } from '../core/edits/host.js';
import { engineSocketOf } from '../core/edits/mounts/engine-sockets.js';
import { isBind, isReadOnly, VIRTUAL } from '../core/edits/mounts/kinds.js';
import { REQUEST_VARIABLE } from '../core/entitlements/request.js';
import { cloneJson } from '../core/oci/json-value.js';
import { stringifyJson } from '../core/oci/json-write.js';
import { isWithin } from '../core/oci/paths.js';
import { quote, Refusal } from '../core/oci/refusal.js';
import { linuxOf, type Mount, namespaceOf, processOf, type Spec } from '../core/oci/spec.js';
import { withRequest } from '../core/plan/preview.js';
import { localHost } from '../system/facts.js';
import { statusAt } from '../system/lookup.js';
import type { Input } from '../workload/input.js';
import { GUARD } from './isolation.js';
import { type Notes, REACHES_REAL } from './treatment.js';

/**
 * Runs in a mount namespace of its own, so no mount outlives it. Takes triples of a source, the place for its
 * stand-in and the source's mount flags, then "--" and the command. It leaves a list of what was written to the first. The layers have plain names,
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
    mount -t overlay -o lowerdir=layers/lower$n,upperdir=layers/upper$n,workdir=layers/work$n"$3" trial "$2"
  else
    cp -p -- "$1" "$2"
  fi
  shift 3
done
shift
"$@" || code=$?
find layers/upper1 -mindepth 1 -printf '/%P\\0' >written
exit "\${code-0}"`;

/** Takes away the sockets that no guard covers, and the namespaces that it shares. With no engine to make one, its network stays. */
function keepApart(spec: Spec, host: Host, isGuarded: (mount: Mount) => boolean, notes: Notes): void {
  spec.mounts = spec.mounts?.filter((mount) => {
    const kind = isBind(mount) ? statusAt(host.locate(mount.source ?? '')[0])?.kind : undefined;
    const isOpen = (kind === 'socket' || kind === 'pipe' || kind === 'block') && !isGuarded(mount);
    if (isOpen) notes.leftOut(mount.destination, REACHES_REAL);
    return !isOpen;
  });
  for (const type of ['pid', 'ipc', 'uts']) {
    const own = namespaceOf(spec, type);
    if (own && !own.path) continue;
    notes.add(`trials have a ${type} namespace of their own`);
    const linux = linuxOf(spec);
    linux.namespaces = [...(linux.namespaces ?? []).filter((other) => other !== own), { type }];
  }
}

/** Writes the trial's bundle into `scratch`. Returns the words to put before a command that is to run it, from there. */
export function prepareScratch(
  { folder, spec: given }: Input,
  request: readonly string[],
  scratch: string,
  notes: Notes,
): string[] {
  const host = localHost(folder);
  const isApi = (mount: Mount) => engineSocketOf(mount, host)?.kind === 'docker';
  const spec = cloneJson(withRequest(given, [...request, ...(given.mounts?.some(isApi) ? [GUARD] : [])].join(',')));
  keepApart(spec, host, isApi, notes);
  const triples: string[] = [];
  // The stand-in's path ends as the source's does, by which an engine's own mounts are told from volumes.
  const standIn = (source: string) => {
    const place = `${scratch}/layers/at${triples.length}${source.replace(/\/$/, '')}`;
    // An overlay does not inherit these, and without them an image's setuid programs and device nodes would work.
    const flags = host.mountOptions?.(source).filter((flag) => /^no(?:suid|dev|exec)$/.test(flag)) ?? [];
    triples.push(source, place, flags.map((flag) => `,${flag}`).join(''));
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
    if (isKernel || (holdsData && isReadOnly(mount))) mount.options = [...(mount.options ?? []), 'ro', 'rro'];
  }

  const process = processOf(spec);
  process.terminal = false;
  process.env = process.env?.filter((entry) => !entry.startsWith(`${REQUEST_VARIABLE}=`));
  // The real container may be running in that cgroup.
  delete spec.linux?.cgroupsPath;
  // Outside the trial's namespace it stays empty, but "runc exec" needs it to be there.
  mkdirSync(rootfs, { recursive: true });
  writeFileSync(`${scratch}/config.json`, stringifyJson(spec), { mode: 0o600 });
  return ['unshare', '--mount', '--propagation=private', '/bin/sh', '-c', STAND_INS, 'sh', ...triples, '--'];
}
