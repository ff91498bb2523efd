// Runs the commands of the README's first example and of each guide, and holds them to the output that the page shows.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { needing } from '../harness/needs.mjs';
import { PROJECT } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';
import { STOCK_HOST, stockHost } from '../harness/stock-host.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';

let host;

/** A line of "…" stands for any lines, and one within a line for any text. All others must be there in order. */
function patternOf(shown) {
  const lines = shown.map((line) =>
    line.trim() === '…' ? '(?:.*\\n)*' : `${line.replace(/[^\w …]/g, '\\$&').replaceAll('…', '.*')}\\n`,
  );
  return new RegExp(`(?:^|\\n)${lines.join('')}$`);
}

needing(STOCK_HOST, PROBE)('the commands in the docs', () => {
  beforeAll(async () => {
    host = await stockHost();
    // The host has no npm. packaging.test.ts runs the real npx.
    host.write('/usr/local/bin/npx', '#!/bin/sh\nshift 2; exec "$@"\n', 0o755);
  });
  afterAll(() => host?.stop());

  test.each([
    'README.md',
    'docs/guides/container.md',
    'docs/guides/compose.md',
    'docs/guides/pod.md',
    'docs/trials.md',
    'docs/plain.md',
    'docs/watch.md',
  ])('%s', async (page) => {
    if (page === 'docs/watch.md') {
      await host.run(['docker', 'rm', '-f', 'web']);
      const watcher = await startWatcher(host);
      onTestFinished(() => watcher.stop());
    }
    const text = readFileSync(`${PROJECT}/${page}`, 'utf8');
    const files = [...text.matchAll(/`([\w.]+\.yaml)`[^`]*?:\n\n```yaml\n(.*?)```/gs)].map(([, name, content]) => [
      name,
      content,
    ]);
    const folder = scratch(Object.fromEntries(files));
    const steps = [...text.matchAll(/```console\n(.*?)```/gs)].flatMap(([, block]) => block.split(/^\$ /m).slice(1));
    expect(steps.length).toBeGreaterThan(0);
    for (const step of steps) {
      const [command, ...shown] = step.trimEnd().split('\n');
      const { stdout, exitCode } = await host.run(['env', `--chdir=${folder}`, 'sh', '-c', `exec 2>&1; ${command}`]);
      expect(`${stdout}\n`, command).toMatch(patternOf(shown));
      const hasFindings = /^(?:CIS |problem: |.* (?:could not|would not be able to) .*: stopped by)/m.test(stdout);
      expect(exitCode, stdout).toBe(hasFindings ? 1 : 0);
    }
  });
});
