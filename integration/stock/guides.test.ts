// Runs the commands of the README's first example and of each guide, and holds them to the output that the page shows.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { patternOf, stepsIn } from '../harness/manual.mjs';
import { needing } from '../harness/needs.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

let host;

needing(STOCK_HOST, PROBE)('the commands in the docs', () => {
  beforeAll(async () => {
    host = await stockHost();
    // The host has no npm. packaging.test.ts runs the real npx.
    host.write('/usr/local/bin/npx', '#!/bin/sh\nshift 2; exec "$@"\n', 0o755);
  });
  afterAll(() => host?.stop());

  test.each([
    'README.md',
    'docs/guides/compose.md',
    'docs/guides/pod.md',
    'docs/trials.md',
    'docs/plain.md',
    'docs/entitle.md',
    'docs/requests.md',
    'docs/watch.md',
    'docs/guides/container.md',
    'docs/guides/rolling-out.md',
    'docs/events.md',
  ])('%s', async (page) => {
    if (/watch|container|rolling|events/.test(page)) {
      await host.run(['docker', 'rm', '-f', 'web']);
      const watcher = await startWatcher(host);
      onTestFinished(() => watcher.stop());
    }
    const text = readFileSync(`${PROJECT}/${page}`, 'utf8');
    const files = [
      ...text.matchAll(/`([\w.-]+\.(?:yaml|txt)|Dockerfile)`[^`]*?:\n\n```(?:yaml|text|dockerfile)\n(.*?)```/gs),
    ].map(([, name, content]) => [name, content]);
    const folder = scratch(Object.fromEntries(files));
    const steps = stepsIn(text);
    expect(steps.length).toBeGreaterThan(0);
    for (const { command, shown } of steps) {
      const { stdout, exitCode } = await host.run(['env', `--chdir=${folder}`, 'sh', '-c', `exec 2>&1; ${command}`]);
      expect(`${stdout}\n`, command).toMatch(patternOf(shown));
      const hasFindings =
        /^(?:CIS |problem: |lost confinement: |.* (?:could not|would not be able to) .*: stopped by)/m.test(stdout);
      expect(exitCode, stdout).toBe(hasFindings && !command.includes('entitle events') ? 1 : 0);
    }
  });
});
