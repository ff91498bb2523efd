// What a process that the runtime starts here inherits.
import type { ProcessHost } from '../core/edits/host.js';
import { CAPABILITIES } from '../core/edits/process/capability-names.js';
import { lazy } from '../core/oci/lazy.js';
import { machine } from './machine.js';
import { isRootless, kernelText, rootUid } from './proc.js';

function boundingSet(): string[] {
  const mask = BigInt(`0x${/^CapBnd:\s*(\w+)/m.exec(kernelText('/proc/self/status'))?.[1] ?? 0}`);
  return CAPABILITIES.filter((_, number) => (mask >> BigInt(number)) & 1n);
}

/** The launcher's, which the runtime inherits. Node has raised its own soft limit. */
function openFilesLimits(): [soft: bigint, hard: bigint] {
  const limitsOf = (pid: number) =>
    /^Max open files +(\d+) +(\d+)/m
      .exec(kernelText(`/proc/${pid}/limits`))
      ?.slice(1)
      .map(BigInt);
  const [own = 1n << 31n, hard = own] = limitsOf(machine.pid) ?? [];
  const [soft = own] = limitsOf(machine.launcherPid) ?? [];
  return [soft, hard];
}

export function processFacts(): ProcessHost {
  return {
    capabilities: lazy(boundingSet),
    isRootless,
    rootUid,
    openFilesLimit: () => openFilesLimits()[1],
    softOpenFilesLimit: () => openFilesLimits()[0],
  };
}
