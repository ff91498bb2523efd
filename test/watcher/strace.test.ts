import { expect, test } from 'vitest';
import { readCall, readCallAfter } from '../../src/watcher/strace.js';

const hex = (text) => Buffer.from(text).toString('hex').replace(/../g, '\\x$&');
const INIT = `<${hex('runc:[2:INIT]')}>`;
const ARGS = `"${hex('/bin/nc')}", ["${hex('nc')}"], 0xc000022980 /* 3 vars */`;

test.each([
  ['nothing', ''],
  ['a killed thread whose call is unknown', `13767${INIT} ???(`],
  ['a killed thread whose arguments are unknown', `13767${INIT} connect(`],
  ['two killed threads, one without a name', `767   ???(13768${INIT} futex(`],
])('a call is read whole after %s', (_, before) => {
  expect(readCall(`${before}13765${INIT} execve(${ARGS}) = 0`)).toEqual({
    pid: 13765,
    program: 'runc:[2:INIT]',
    name: 'execve',
    args: ARGS,
    result: '0',
  });
});

test('a descriptor for a first argument is not taken for the start of another call', () => {
  const args = `3<${hex('/etc')}>, 0755`;
  expect(readCall(`7<${hex('sh')}> fchmod(${args}) = -1 EROFS (Read-only file system)`)).toMatchObject({
    name: 'fchmod',
    args,
    errno: 'EROFS',
  });
});

test('a process that has given up its name is still read', () => {
  expect(readCall('7     setuid(0) = -1 EPERM (Operation not permitted)')).toMatchObject({ pid: 7, errno: 'EPERM' });
});

test('a call that never returned is left out', () => {
  expect(readCall(`13767${INIT} ???( <unfinished ...>`)).toBeUndefined();
});

test('a call whose line was broken is read whole, and one that never returned takes nothing from the next', () => {
  const start = `13765${INIT} execve(${ARGS} <unfinished ...>`;
  expect([readCallAfter(start, ')      = 0'), readCallAfter(start, '7 setuid(0) = 0')]).toMatchObject([
    { name: 'execve', args: ARGS, result: '0' },
    { name: 'setuid' },
  ]);
});
