import { linuxOf, namespaceOf, type Spec } from '../oci/spec.js';
import type { EditOf } from './edit.js';
import type { Step } from './host.js';

const FIELD = 'linux.namespaces';
export const PORT_START = 'net.ipv4.ip_unprivileged_port_start';

/** A path proves nothing: engines also name the host's own namespace by one. */
export function sharesHostNamespace(type: string, { spec, host }: Pick<Step, 'spec' | 'host'>): boolean {
  const entries = spec.linux?.namespaces?.filter((namespace) => namespace.type === type) ?? [];
  return !entries.length || entries.some(({ path }) => path && host.isHostNamespace(type, path));
}

export function ownNamespace({ type }: { type: string }, step: Step): void {
  const linux = linuxOf(step.spec);
  const entries = linux.namespaces?.filter((namespace) => namespace.type === type) ?? [];
  if (entries.length && !entries.some(({ path }) => path)) return;
  if (!entries.length) linux.namespaces = [...(linux.namespaces ?? []), { type }];
  for (const entry of entries) delete entry.path;
  step.changed(FIELD, `gives the container a ${type} namespace of its own`);
}

export function leaveHostNamespace(edit: EditOf<'leave-host-namespace'>, step: Step): void {
  if (!sharesHostNamespace(edit.type, step)) return;
  ownNamespace(edit, step);
  step.warn(`the spec asks for the host's ${edit.type} namespace; the container gets an empty one of its own`);
}

export function hostNamespace({ type }: EditOf<'host-namespace'>, step: Step): void {
  const overruled = step.edits.some(
    (edit) => (edit.kind === 'own-namespace' || edit.kind === 'leave-host-namespace') && edit.type === type,
  );
  if (overruled || !namespaceOf(step.spec, type)) return;
  const linux = linuxOf(step.spec);
  linux.namespaces = linux.namespaces?.filter((namespace) => namespace.type !== type);
  step.changed(FIELD, `shares the host's ${type} namespace`);
}

/** runc takes slashes for dots. */
export const portStartKeys = ({ linux }: Spec) =>
  Object.keys(linux?.sysctl ?? {}).filter((key) => key.replace(/[./]+/g, '.') === PORT_START);

export function reserveLowPorts(_: unknown, step: Step): void {
  const linux = linuxOf(step.spec);
  const keys = portStartKeys(step.spec);
  // A fresh namespace starts at 1024. A joined one is as its maker left it.
  if (!keys.length && namespaceOf(step.spec, 'network')?.path) keys.push(PORT_START);
  for (const key of keys) {
    const value = linux.sysctl?.[key] ?? '';
    if (/^[1-9]\d*$/.test(value) && Number(value) >= 1024) continue;
    linux.sysctl = { ...linux.sysctl, [key]: '1024' };
    step.changed('linux.sysctl', 'reserves the ports below 1024');
  }
}
