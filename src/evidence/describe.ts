// A use in words. Nothing reads these sentences back.
import { type FileAccess, IN_MEMORY, type Operation, type Use } from './use.js';

function describeOperation(operation: Operation, capability: string): string {
  const { path, port, name }: { does: string; path?: string; port?: number; name?: string } = operation;
  const file = path ?? 'a file';
  return {
    chown: `change the owner of ${file}`,
    chmod: `change another user's ${path ?? 'file'}`,
    unlink: `remove another user's ${path ?? 'file'}`,
    mknod: `make the device ${file}`,
    chroot: `change its root to ${file}`,
    setcap: `set a file capability on ${file}`,
    'bypass-mode': `use ${file} against its mode`,
    exec: `run ${file}, which has the file capability ${capability}`,
    setuid: 'change its user',
    setgid: 'change its groups',
    kill: "signal another user's process",
    capset: 'change its capabilities',
    retain: `keep ${capability} and give up other capabilities`,
    audit: "write to the kernel's audit log",
    'bypass-read-mode': 'read a file against its mode',
    'keep-setgid-bit': "keep a file's setgid bit",
    'raw-socket': 'open a raw socket',
    'configure-network': 'configure the network',
    'raise-priority': 'raise its priority',
    'lock-memory': 'lock memory',
    'set-clock': 'set the clock',
    'raise-limit': 'raise a limit',
    bind: `listen on ${port ? `port ${port}` : 'a port below 1024'}`,
    call: `call ${name}`,
  }[operation.does];
}

const describeAccess = ({ verb, path, from }: FileAccess) =>
  `${verb}${from === undefined ? '' : ` ${from}`}${verb === 'write' || from !== undefined ? ' to' : ''} ${path}`;

const AT_CEILING = {
  memory: 'get more memory, and was killed',
  cpus: 'use all the processor time that it wanted',
  pids: 'start another process or thread',
  'open-files': 'open another file',
};

/** What follows "could not", as in "create /var/cache/nginx". */
export function describeUse(use: Use): string {
  const { subject } = use;
  switch (use.kind) {
    case 'capability':
      return use.operation ? describeOperation(use.operation, subject) : `use ${subject}`;
    case 'privilege':
      return use.operation
        ? `${describeOperation(use.operation, use.capability ?? '')}, by its file capability`
        : `gain the privileges of the ${use.bit ?? 'setuid'} program ${subject}`;
    case 'write':
    case 'volume':
    case 'system-file':
      return describeAccess(use.access ?? { verb: 'write', path: subject });
    case 'device':
      return `open ${subject}`;
    case 'program':
      return `run ${subject === IN_MEMORY ? 'a program from memory' : subject}`;
    case 'library':
      if (subject === IN_MEMORY) return 'load a library from memory';
      return `load ${use.isWritable || use.isNew || use.isAmongPrograms ? '' : 'a library from '}${subject}`;
    case 'call':
      return `call ${subject}${use.makesUserNamespace ? ' with CLONE_NEWUSER' : ''}`;
    case 'socket':
      return `open a socket (AF_${subject.toUpperCase()}${use.type ? `, ${use.type}` : ''})${use.isOnHost ? " on the host's network" : ''}`;
    case 'port':
      return `listen on port ${subject}`;
    case 'destination':
    case 'host':
      return `reach ${subject}`;
    case 'lookup':
      return `look up ${subject}`;
    case 'ceiling':
      return use.isRaising ? 'raise its limit on open files' : AT_CEILING[use.subject];
    case 'api':
      return use.socket ? `reach ${use.socket}` : `call ${use.request} on the engine`;
    case 'apparmor':
      return subject;
  }
}
