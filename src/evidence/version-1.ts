// Version 1 of a history kept a sentence and a list of words for each use. This is the one place that reads those.
import type { Resource } from '../core/edits/edit.js';
import type { Entry } from './history.js';
import type { FileAccess, Operation, Use } from './use.js';

export type Version1Entry = Omit<Entry, 'kind'> & {
  kind: Exclude<Use['kind'], 'library'>;
  tried: string;
  details?: string[];
};

/** A sentence was cut at 520 characters, so what follows a path may be missing. */
const OPERATIONS: Record<Exclude<Operation['does'], 'bind' | 'call'>, RegExp> = {
  chown: /^change the owner of (.*)/s,
  chmod: /^change another user's (.*)/s,
  unlink: /^remove another user's (.*)/s,
  mknod: /^make the device (.*)/s,
  chroot: /^change its root to (.*)/s,
  setcap: /^set a file capability on (.*)/s,
  'bypass-mode': /^use (.*?)(?: against its mode)?$/s,
  exec: /^run (.*?)(?:, which has the file capability \w+)?$/s,
  setuid: /^change its user/,
  setgid: /^change its groups/,
  kill: /^signal /,
  capset: /^change its capabilities/,
  retain: /^keep CAP_/,
  audit: /^write to the kernel's/,
  'bypass-read-mode': /^read a file/,
  'keep-setgid-bit': /^keep a file's/,
  'raw-socket': /^open a raw/,
  'configure-network': /^configure /,
  'raise-priority': /^raise its priority/,
  'lock-memory': /^lock /,
  'set-clock': /^set the clock/,
  'raise-limit': /^raise a limit/,
};

function operationIn(tried: string): Operation {
  for (const [does, pattern] of Object.entries(OPERATIONS)) {
    const [found, path] = pattern.exec(tried) ?? [];
    if (found) return { does, path: /^(?:a )?file$/.test(path ?? '') ? undefined : path } as Operation;
  }
  const [isBind, port] = /^listen on (?:port (\d+))?/.exec(tried) ?? [];
  return isBind
    ? { does: 'bind', port: Number(port) || undefined }
    : { does: 'call', name: tried.replace(/^call /, '') };
}

function accessIn(tried: string): FileAccess {
  const [, verb = 'write', path = tried] = /^(?:(create|remove)|write to) (.*)/s.exec(tried) ?? [];
  return { verb: verb as FileAccess['verb'], path };
}

function useOf({ kind, subject, tried, details = [] }: Version1Entry): Use {
  const capability = details.find((word) => word.startsWith('CAP_'));
  switch (kind) {
    case 'capability':
      return { kind, subject, operation: operationIn(tried) };
    case 'privilege':
      return capability
        ? { kind, subject, capability, operation: operationIn(tried.replace(/, by its file capability$/, '')) }
        : { kind, subject, bit: tried.startsWith('gain the privileges of the setgid') ? 'setgid' : 'setuid' };
    case 'write':
      return { kind, subject, access: accessIn(tried), file: details[0] };
    case 'volume':
    case 'system-file':
      return { kind, subject, access: accessIn(tried) };
    case 'device':
      return { kind, subject, isWrite: details.includes('write') };
    case 'program':
      return { kind, subject, isWritable: details.includes('writable') };
    case 'call':
      return { kind, subject, makesUserNamespace: details.includes('new-user'), capability };
    case 'socket':
      return { kind, subject, type: /SOCK_\w+/.exec(tried)?.[0], capability };
    case 'destination':
    case 'lookup':
      return { kind, subject, aliases: details };
    case 'ceiling':
      return { kind, subject: subject as Resource, isRaising: tried.startsWith('raise ') };
    case 'api': {
      const [, socket, request] = /^(?:reach (.*)|call (.*?)(?: on the engine)?)$/s.exec(tried) ?? [];
      return { kind, subject, socket, request, needs: details[0] };
    }
    default:
      return { kind, subject };
  }
}

export function fromVersion1(entry: Version1Entry): Entry {
  const { tried: _, details: __, ...rest } = entry;
  return { ...rest, ...useOf(entry) };
}

/** A sidecar that an earlier release started still gives its refusal of a request only as a sentence. */
export function refusalInSentence(reason: string): { request: string; needs?: string; deniedBy?: string } {
  const [, request = reason, needs, deniedBy] =
    /^(\S+ "(?:[^"\\]|\\.)*") (?:needs the entitlement (\S+)|is denied by the entitlement (\S+))?/.exec(reason) ?? [];
  return { request, needs, deniedBy };
}
