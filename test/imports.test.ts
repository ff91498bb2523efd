import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));

/** A folder may import itself and those on earlier lines. */
const LAYERS = [
  ['oci'],
  ['edits'],
  ['entitlements'],
  ['policy'],
  ['plan'],
  ['system'],
  ['apparmor'],
  ['sidecar'],
  ['wrapper'],
  ['engines'],
  ['workloads'],
  ['plain'],
  ['evidence'],
  ['advisor'],
  ['watch'],
  ['trials'],
  ['kubernetes'],
  ['host'],
  ['cli', 'index.ts'],
  ['entry'],
];
const PURE = ['oci', 'edits', 'entitlements', 'policy', 'plan'];

const files = readdirSync(SOURCE, { recursive: true }).filter((file) => file.endsWith('.ts'));
const folderOf = (file) => file.split('/')[0];
const layerOf = (file) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));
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

test('imports run one way between folders', () => {
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  const pairs = files.flatMap((file) => importsOf(file).map((target) => [file, target]));
  expect(pairs.length).toBeGreaterThan(files.length);
  expect(
    pairs.filter(([file, target]) => folderOf(file) !== folderOf(target) && layerOf(target) >= layerOf(file)),
  ).toEqual([]);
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

test('the core imports nothing but a TOML parser', () => {
  const outside = files.filter((file) => PURE.includes(folderOf(file))).flatMap(namesIn);
  expect(outside.filter((name) => !name.startsWith('.'))).toEqual(['smol-toml']);
});

test('the wrapper reaches the machine through system/machine.ts alone', () => {
  const reached = new Set(['wrapper/main.ts']);
  for (const file of reached) for (const target of importsOf(file)) reached.add(target);
  const usesNode = (file) =>
    namesIn(file).some((name) => name.startsWith('node:')) ||
    /\bBuffer\b|\bprocess\.(?:p?pid|env\.[A-Z]|cwd\(|argv|exec|get|arch|versions|exit|std)/.test(
      readFileSync(join(SOURCE, file), 'utf8'),
    );
  expect([...reached].filter(usesNode)).toEqual(['system/node.ts']);
  expect(files.filter((file) => importsOf(file).includes('system/node.ts'))).toEqual(['system/machine.ts']);
});
