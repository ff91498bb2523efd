// How to have an engine run a container through the wrapper, and pass it a request.
import { splitName } from '../../core/entitlements/name.js';
import {
  AUDIT_ANNOTATION,
  AUDIT_VARIABLE,
  REQUEST_ANNOTATION,
  REQUEST_VARIABLE,
} from '../../core/entitlements/request.js';
import { entriesAt, textAt } from '../../core/oci/json-fields.js';
import { Refusal } from '../../core/oci/refusal.js';
import { settingsOf } from '../../runtime/launcher.js';
import { Root } from '../../system/config-root.js';
import { isLauncher } from '../../system/programs.js';
import type { Client } from './client.js';
import type { Flag } from './run-command.js';
import { podmanRuntimes, type Registered, type Registration } from './runtimes.js';

export interface WrapperInEngine {
  /** Its name among the engine's runtimes. */
  name: string;
  /** The name again, where a workload has to give it. Missing where the wrapper is the default. */
  runtime?: string;
  /** The policy that this runtime has of its own, where we can tell. */
  policy?: string;
  /** What a request's items are joined with, in an annotation. Missing where the engine drops annotations. */
  separator?: string;
}

/** As "entitle install" registers it. */
export const USUAL_WRAPPER: WrapperInEngine = { name: 'entitled-runc', runtime: 'entitled-runc', separator: ',' };

async function registeredIn(client: Client): Promise<Registered & Pick<WrapperInEngine, 'separator'>> {
  if (client.kind === 'podman') {
    const isOld = /version [1-4]\./.test(await client.must(['--version']));
    return { ...podmanRuntimes(new Root()), separator: isOld ? ';' : ',' };
  }
  const [info, level] = await Promise.all([client.info(), client.apiLevel()]);
  const runtimes = entriesAt(info, 'Runtimes').map(([name, entry]) => ({ name, path: textAt(entry, 'path') ?? '' }));
  return { runtimes, default: textAt(info, 'DefaultRuntime'), separator: level >= 43 ? ',' : undefined };
}

const isOurs = ({ path }: Registration) => /\/entitled-runc(?:\/|$)/.test(path) || isLauncher(path);

/** Whether the name of a runtime, or of a runtime class, is the wrapper's. */
export const namesWrapper = (name = '') => name.includes('entitled-runc');

/** `named` is the runtime that the workload asks for. Nothing where the engine has no wrapper. */
export async function wrapperIn(client: Client, named?: string): Promise<WrapperInEngine | undefined> {
  const { runtimes, default: usual, separator } = await registeredIn(client);
  const ours = [...runtimes, ...(named?.includes('/') ? [{ name: named, path: named }] : [])].filter(isOurs);
  const chosen =
    [named, usual, 'entitled-runc'].flatMap((name) => ours.find((one) => one.name === name) ?? [])[0] ?? ours[0];
  if (!chosen) return undefined;
  const policy = isLauncher(chosen.path) ? settingsOf(chosen.path).policy : undefined;
  return { name: chosen.name, runtime: chosen.name === usual && !named ? undefined : chosen.name, policy, separator };
}

export function notRegistered({ kind }: Client, otherwise = ''): Refusal {
  const reload = kind === 'docker' ? ' && sudo systemctl reload docker' : '';
  return new Refusal(
    `the wrapper is not among ${kind}'s runtimes. On its host, run: sudo entitle install ${kind}${reload}${otherwise}`,
  );
}

/** Whether a flag holds a request, and which. */
export function requestIn({ name, value = '' }: Flag): string | undefined {
  const [key, request] = splitName(value);
  return (name === 'annotation' && key === REQUEST_ANNOTATION) || (name === 'env' && key === REQUEST_VARIABLE)
    ? request
    : undefined;
}

/** `flags` with the wrapper for the runtime, and `request` in place of their own. So is `audit`, if it is given. */
export function underWrapper(
  flags: readonly Flag[],
  { runtime, separator }: WrapperInEngine,
  request: readonly string[],
  audit?: readonly string[],
): Flag[] {
  const spaced = (name: string, value: string) => ({ name, value, words: [`--${name}`, value] });
  const asking = (annotation: string, variable: string, names: readonly string[]) =>
    separator
      ? spaced('annotation', `${annotation}=${names.join(separator)}`)
      : spaced('env', `${variable}=${names.join(',')}`);
  const isReplacedAudit = ({ name, value = '' }: Flag) =>
    audit &&
    (separator
      ? name === 'annotation' && splitName(value)[0] === AUDIT_ANNOTATION
      : name === 'env' && splitName(value)[0] === AUDIT_VARIABLE);
  return [
    ...(runtime ? [spaced('runtime', runtime)] : []),
    asking(REQUEST_ANNOTATION, REQUEST_VARIABLE, request),
    ...(audit?.length ? [asking(AUDIT_ANNOTATION, AUDIT_VARIABLE, audit)] : []),
    ...flags.filter((one) => one.name !== 'runtime' && requestIn(one) === undefined && !isReplacedAudit(one)),
  ];
}
