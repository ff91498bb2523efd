// The seccomp rules of some edits, as a profile file that an engine reads.
import { applyEdits } from '../../core/edits/apply.js';
import { editsOfKind, type TaggedEdit } from '../../core/edits/edit.js';
import type { Host } from '../../core/edits/host.js';
import { familyNumber } from '../../core/edits/seccomp/address-families.js';
import { ALLOW, ENOSYS, ERRNO } from '../../core/edits/seccomp/filter.js';
import { CALLS_OF_CAPABILITY } from '../../core/edits/seccomp/syscall-names.js';
import { stringifyJson } from '../../core/oci/json-write.js';
import type { Seccomp, Spec, SyscallArg } from '../../core/oci/spec.js';
import { USUAL_CALLS } from './usual-calls.js';

/** The flags of clone that make a namespace. */
const NEW_NAMESPACES = 0x7e020000;
/** Linux's own, the 32-bit one, and the question of which is set. */
const PERSONALITIES = [0, 8, 0xffffffff];

/** The engine may be on another machine, and picks its own from these. */
const ARCHITECTURES = [
  { architecture: 'SCMP_ARCH_X86_64', subArchitectures: ['SCMP_ARCH_X86', 'SCMP_ARCH_X32'] },
  { architecture: 'SCMP_ARCH_AARCH64', subArchitectures: ['SCMP_ARCH_ARM'] },
];

const allowedWhen = (name: string, arg: SyscallArg) => ({ names: [name], action: ALLOW, args: [{ index: 0, ...arg }] });

/** What is not listed looks to a program like a call that the kernel lacks, so that it falls back on an older one. */
function usualFilter(capabilities: readonly string[]): Seccomp {
  const names = [...new Set([...USUAL_CALLS, ...capabilities.flatMap((name) => CALLS_OF_CAPABILITY[name] ?? [])])];
  const conditional = [
    allowedWhen('clone', { op: 'SCMP_CMP_MASKED_EQ', value: NEW_NAMESPACES, valueTwo: 0 }),
    allowedWhen('socket', { op: 'SCMP_CMP_LT', value: familyNumber('alg') }),
    ...PERSONALITIES.map((value) => allowedWhen('personality', { op: 'SCMP_CMP_EQ', value })),
  ];
  return {
    defaultAction: ERRNO,
    defaultErrnoRet: ENOSYS,
    syscalls: [{ names, action: ALLOW }, ...conditional.filter((rule) => !names.includes(rule.names[0] ?? ''))],
  };
}

export const seccompEdits = (edits: readonly TaggedEdit[]) =>
  editsOfKind(edits, 'deny-syscalls', 'deny-syscall-when', 'socket-families', 'allow-syscalls', 'allow-syscall-when');

/** `spec` is the one that `edits` result in. */
export function profileOf(spec: Spec, edits: readonly TaggedEdit[], host: Host): string {
  const seccomp = usualFilter(spec.process?.capabilities?.bounding ?? []);
  const { linux } = applyEdits({ ...spec, linux: { ...spec.linux, seccomp } }, seccompEdits(edits), host).spec;
  return `${stringifyJson({ ...linux?.seccomp, archMap: ARCHITECTURES }, '  ')}\n`;
}
