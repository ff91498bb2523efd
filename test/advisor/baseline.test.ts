import { expect, test } from 'vitest';
import { TrialChecker } from '../../src/trial/checker.js';

test('a process that ends as the service becomes ready is not expected of later trials', async () => {
  const [server, setup] = ['httpd', 'sh'].map((program, index) => ({ pid: index + 1, program, user: '0:0' }));
  let processes = [server, setup];
  const instance = {
    healthCheck: async () => undefined,
    look: async () => ({ isRunning: true }),
    processes: async () => processes,
    async exec() {
      processes = [server];
      return { exitCode: 0, output: '' };
    },
  };
  const checker = new TrialChecker({}, { check: 'ready', timeout: 20, signal: new AbortController().signal });
  expect([await checker.outcome(instance), checker.baseline.processes]).toEqual([undefined, [server]]);
});
