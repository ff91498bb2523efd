import { expect, test } from 'vitest';
import { parseCall } from '../../src/runtime/wrapper/argv.js';

const read = (line) => parseCall(line.split(' '));

test.each([
  ['create -bundle=X id', 'X'],
  ['run id --b X', 'X'],
  ['-- run -b Y -b X id', 'X'],
  ['--log run --root state create --pid-file --bundle id', undefined],
  ['restore --root /r --later-flag=1 -b kill id', 'kill'],
  ['run --help --help=false -b X -- id', 'X'],
])('"%s" means the bundle %s', (line, bundle) => {
  expect([read(line).id, read(line).flags.last('bundle')]).toEqual(['id', bundle]);
});

test('exec stops reading flags at the id', () => {
  expect([...read('exec -c A --cap=B id sh --cap C -p file').flags]).toEqual([['cap', ['A', 'B']]]);
});

test.each(['--version', 'run', 'run id --help', 'restore --lsm-mount-context', '--root run state id'])(
  '"%s" is passed on',
  (line) => {
    expect(read(line)).toBeUndefined();
  },
);

test.each([
  '--later x run id',
  '--later state id',
  'run --later id',
  'run a b',
  'run id --bundle',
  'run --bund=X id',
  'run --config=other.json id',
  'run -bX id',
  'run -b -- id',
])('"%s" is in doubt', (line) => expect(() => read(line)).toThrow(/cannot tell for certain/));
