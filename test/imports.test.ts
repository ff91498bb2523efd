import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));

/** A folder may import itself and those before it. A file belongs to the deepest of these that it is in. */
const LAYERS = [
  ...['core/oci', 'core/edits', 'core/entitlements', 'core/policy', 'core/plan'],
  'system',
  ...['runtime/apparmor', 'runtime/sidecar', 'runtime/wrapper', 'runtime'],
  ...['workload/clients', 'workload', 'workload/plain'],
  'evidence',
  'advisor',
  ...['watcher', 'watcher/kubernetes', 'watcher/reporting', 'watcher/rootless', 'watcher/daemon'],
  'trial',
  ...['admin/engines', 'admin/kubernetes', 'admin'],
  ...['cli', 'index.ts', 'entry'],
];

const files = readdirSync(SOURCE, { recursive: true }).filter((file) => file.endsWith('.ts'));
const isIn =
  (...folders) =>
  (file) =>
    folders.some((folder) => `${file}/`.startsWith(`${folder}/`));
const layerOf = (file) =>
  LAYERS.indexOf(
    LAYERS.filter((layer) => isIn(layer)(file))
      .sort()
      .at(-1),
  );
const namesIn = (file) =>
  [...readFileSync(join(SOURCE, file), 'utf8').matchAll(/(?:^(?:import|export|\}).* from |import\()'([^']+)'/gm)].map(
    ([, name]) => name,
  );

function importsOf(file) {
  const paths = namesIn(file).filter((name) => name.startsWith('.'));
  return paths.map((name) =>
    join(dirname(file), name).replace(/(\.generated)?\.js$/, (_, generated) => (generated ? '.generated.d.ts' : '.ts')),
  );
}

function reachedFrom(starts) {
  const reached = new Set(starts);
  for (const file of reached) for (const target of importsOf(file)) reached.add(target);
  return [...reached];
}

const packagesOf = (some) => [...new Set(some.flatMap(namesIn).filter((name) => !name.startsWith('.')))];

test('imports run one way between folders', () => {
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  const pairs = files.flatMap((file) => importsOf(file).map((target) => [file, target]));
  expect(pairs.length).toBeGreaterThan(files.length);
  expect(pairs.filter(([file, target]) => layerOf(target) > layerOf(file))).toEqual([]);
});

test('no file imports itself, however indirectly', () => {
  const cleared = new Set();
  const visit = (file, trail) => {
    expect(trail).not.toContain(file);
    if (!cleared.has(file)) for (const target of importsOf(file)) visit(target, [...trail, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
});

test('the core, the evidence and the advisor import nothing else but a TOML parser, and read no clock or variable', () => {
  const isPure = isIn('core', 'evidence', 'advisor');
  const reached = reachedFrom(files.filter(isPure));
  expect([reached.filter((file) => !isPure(file)), packagesOf(reached)]).toEqual([[], ['smol-toml']]);
  const asks = (file) =>
    /Date\.now|new Date\(\)|Math\.random|\bprocess\.env\.[A-Z]/.test(readFileSync(join(SOURCE, file), 'utf8'));
  // The watcher's writer stamps each entry with the time, unless it is given one.
  expect(reached.filter(asks)).toEqual(['evidence/history.ts']);
});

test('the wrapper reaches the machine through system/machine.ts alone', () => {
  const reached = reachedFrom(['runtime/wrapper/main.ts']);
  const usesNode = (file) =>
    namesIn(file).some((name) => name.startsWith('node:')) ||
    /\bBuffer\b|\bprocess\.(?:p?pid|env\.[A-Z]|cwd\(|argv|exec|get|arch|versions|exit|std)/.test(
      readFileSync(join(SOURCE, file), 'utf8'),
    );
  expect(reached.filter(usesNode)).toEqual(['system/node.ts']);
  expect(files.filter((file) => importsOf(file).includes('system/node.ts'))).toEqual(['system/machine.ts']);
});
