import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { sharesHostNamespace } from '../../edits/namespaces.js';
import type { Ended } from '../../engines/engine.js';
import { isRefusal } from '../../oci/refusal.js';
import type { Policy } from '../../policy/policy.js';
import { type Input, preview } from '../input.js';
import { APART, Throwaway } from '../throwaway.js';
import { prepareScratch } from './scratch.js';

export interface TrialOptions {
  check?: string;
  checkOutside?: boolean;
  /** In seconds. */
  timeout: number;
  signal: AbortSignal;
}

/** The last words of a program, which usually say what went wrong. */
function ending(output: string): string {
  const lines = output.trim().split('\n');
  return output.trim() && `: ${lines.slice(-2).join(' / ').slice(-300)}`;
}

function failureOf(what: string, { exitCode, output }: Ended): string {
  return `${what} ${exitCode === undefined ? 'was stopped' : `exited ${exitCode}`}${ending(output)}`;
}

/** Runs the check once, if the container is up. */
async function runCheck(container: Throwaway, { check = '', checkOutside }: TrialOptions, over: AbortSignal) {
  const { wrapper, id } = container;
  const state = await container.call('state', id);
  const { status, pid } = state.failed ? { status: 'missing', pid: 0 } : JSON.parse(state.stdout);
  if (status !== 'running' || over.aborted) return undefined;
  const [program = '', ...args] = checkOutside ? ['nsenter', `--net=/proc/${pid}/ns/net`] : [...wrapper, 'exec', id];
  const child = execa(program, [...args, '/bin/sh', '-c', check], APART);
  // The whole group, as the shell may have children of its own.
  const stop = () => child.pid && existsSync(`/proc/${child.pid}`) && process.kill(-child.pid, 'SIGKILL');
  if (checkOutside) over.addEventListener('abort', stop);
  const { exitCode, all = '' } = await child;
  over.removeEventListener('abort', stop);
  return { exitCode, output: all };
}

async function observe(container: Throwaway, workload: Promise<Ended>, options: TrialOptions, done: AbortSignal) {
  const { check, timeout } = options;
  let lastCheck: Ended | undefined;
  const late = sleep(timeout * 1000, undefined, { signal: done }).then(() => {
    if (!check) return `it still ran after ${timeout} s. A service needs --check`;
    const verdict = lastCheck
      ? failureOf(`after ${timeout} s the check still`, lastCheck)
      : `the check did not end in ${timeout} s`;
    return container.output.trim() ? `${verdict}; the workload said${ending(container.output)}` : verdict;
  });
  const ended = workload.then((end) => (!check && end.exitCode === 0 ? undefined : failureOf('it', end)));
  const passed = async () => {
    while (lastCheck?.exitCode !== 0) {
      await sleep(150, undefined, { signal: done });
      lastCheck = (await runCheck(container, options, done)) ?? lastCheck;
    }
    return undefined;
  };
  const interrupted = once(options.signal, 'abort', { signal: done }).then(() => 'interrupted');
  return Promise.race([late, ended, interrupted, ...(check ? [passed()] : [])]);
}

/** What the real bundle shows without a run. A trial's stand-ins would hide an unsafe mount. */
async function objection(input: Input, policy: Policy, request: readonly string[], isService: boolean) {
  try {
    const enforced = await preview(input, policy, request.join(','));
    const leaves =
      sharesHostNamespace('network', { ...enforced, spec: input.spec }) && !sharesHostNamespace('network', enforced);
    const byRequest = request.some((name) => name === 'network.user' || name === 'network.proxy');
    return isService && leaves && byRequest ? "it would leave the host's network, where its clients are" : undefined;
  } catch (error) {
    if (isRefusal(error)) return error.message;
    throw error;
  }
}

/** Runs the workload once under `request`. Returns the failure that it saw, or nothing if it passed. */
export async function trial(input: Input, policy: Policy, request: readonly string[], options: TrialOptions) {
  const refused = await objection(input, policy, request, Boolean(options.check));
  options.signal.throwIfAborted();
  if (refused) return refused;
  const container = new Throwaway();
  const done = new AbortController();
  let failure: string | undefined;
  try {
    const workload = container.run(prepareScratch(input, request, container.folder));
    failure = await observe(container, workload, options, done.signal);
  } finally {
    done.abort();
    await container.remove();
  }
  options.signal.throwIfAborted();
  return failure;
}
