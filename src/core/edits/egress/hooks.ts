// The spec's part in holding a container to its destinations: hooks that load and remove the rules.
import { sameJson } from '../../oci/json-value.js';
import { isWithin } from '../../oci/paths.js';
import { caught, quote, Refusal } from '../../oci/refusal.js';
import { type Hook, namespaceOf } from '../../oci/spec.js';
import { type Edit, editsOfKind } from '../edit.js';
import type { Step } from '../host.js';
import { isBind, isReadOnly } from '../mounts/kinds.js';
import { bindAt } from '../mounts/mounts.js';
import { sharesHostNamespace } from '../namespaces.js';
import { AF_UNIX } from '../seccomp/address-families.js';
import { hasNames } from './destination.js';

/** Whether seccomp already shuts every socket but the Unix ones, which leaves nothing to filter. */
export function isUnixOnly(edit: Edit): boolean {
  if (edit.kind !== 'deny-syscall-when' || edit.name !== 'socket' || edit.args.length !== 1) return false;
  return edit.args.every(({ op, value, index = 0 }) => op === 'SCMP_CMP_NE' && value === AF_UNIX && !index);
}

export const limitsDestinations = (edit: Edit) => edit.kind === 'egress' || isUnixOnly(edit);

export function destinationsOf(edits: readonly Edit[]): string[] {
  const named = editsOfKind(edits, 'egress').map((edit) => edit.destination);
  return [...new Set(named)].filter((text) => text !== 'none');
}

/** The files that say where names lead. */
export const NAME_FILES = ['/etc/resolv.conf', '/etc/hosts'];

function sourceOf(destination: string, { spec, host }: Step): string | undefined {
  const mount = bindAt(destination, spec);
  return mount && host.locate(mount.source ?? '')[0];
}

/** The rules know the container by its cgroup, which it could leave through a writable view of the hierarchy. */
function refuseWritableCgroups({ spec, host }: Step): void {
  const showsCgroups = (path: string) => isWithin(path, '/sys/fs/cgroup') || isWithin('/sys/fs/cgroup', path);
  // A plain "ro" stops at the top of a bind, and the hierarchy is mounted further down.
  const open = spec.mounts?.find(
    (mount) =>
      isBind(mount) &&
      host.locate(mount.source ?? '').some(showsCgroups) &&
      !(isReadOnly(mount) && (mount.options?.includes('rro') || !mount.options?.includes('rbind'))),
  );
  if (!open) return;
  throw new Refusal(
    `the mount at ${quote(open.destination)} would let the container leave its cgroup. Remove it, or add host.devices.view`,
  );
}

/** Its own mount is read-only, and another could show the same file. */
function refuseWritableNameFiles(files: readonly (string | undefined)[], { spec, host }: Step): void {
  const shows = (source: string) =>
    host.locate(source).some((path) => files.some((file) => file && isWithin(file, path)));
  const open = spec.mounts?.find((mount) => isBind(mount) && !isReadOnly(mount) && shows(mount.source ?? ''));
  if (!open) return;
  throw new Refusal(
    `through the mount at ${quote(open.destination)}, the container could change its /etc/hosts or /etc/resolv.conf, and so where names lead. ` +
      'Make that mount read-only, or keep those files outside it',
  );
}

export const describeList = (destinations: readonly string[]) =>
  `refuses every outgoing connection but to ${['localhost', ...destinations].join(', ')}`;

export function addEgressHooks(step: Step): void {
  const { spec, host, edits } = step;
  if (edits.some(isUnixOnly)) return;
  if (sharesHostNamespace('network', step)) {
    throw new Refusal(
      "the container is on the host's network, whose rules are not ours to change. Give it a network of its own",
    );
  }
  if (!host.egressHooks)
    throw new Refusal('nothing here can filter packets. Start the container through entitled-runc');
  refuseWritableCgroups(step);

  const destinations = destinationsOf(edits);
  const [resolvers, hosts] = NAME_FILES.map((path) => sourceOf(path, step));
  const namespace = namespaceOf(spec, 'network')?.path;
  const { refusal: whyNoNames } = caught(() => {
    if (!resolvers)
      throw new Refusal(
        "the spec mounts no /etc/resolv.conf, and the image's own must not choose where names lead. Mount one, or list addresses",
      );
    refuseWritableNameFiles([resolvers, hosts], step);
  });
  const { load, remove } = host.egressHooks({ destinations, resolvers, hosts, namespace, whyNoNames });
  if (whyNoNames && hasNames(destinations)) throw new Refusal(whyNoNames);
  const others = (hooks: Hook[] = [], own: Hook) => hooks.filter((hook) => !sameJson(hook, own));
  spec.hooks = {
    ...spec.hooks,
    createRuntime: [...others(spec.hooks?.createRuntime, load), load],
    poststop: [remove, ...others(spec.hooks?.poststop, remove)],
  };
  step.changed('hooks', describeList(destinations));
}
