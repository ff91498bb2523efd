import { expect, test } from 'vitest';
import { reportOnHistory } from '../../src/advisor/why/report.js';
import { entitlementsIn } from '../../src/core/plan/named.js';
import { emptyHistory } from '../../src/evidence/history.js';
import { targetFor } from '../support/advisor.js';

function forecast(request, program, ...uses) {
  const entries = uses.map((use) => ({ ...use, program, isDenied: false, count: 1, first: 0, last: 0 }));
  const history = { ...emptyHistory({ engine: 'docker', name: 'web', image: 'web:1' }, 0), entries };
  const records = { histories: [history], damaged: [], record: { periods: [], missed: 0, damaged: 0 }, watcher: {} };
  const target = targetFor({});
  return reportOnHistory(history, records, {
    ...target,
    entitlements: entitlementsIn(request, target),
    isForecast: true,
  });
}

test('a folder that the list would make in advance is named, and no wider request is offered for it', () => {
  const made = { kind: 'write', subject: '/var/app', access: { verb: 'create', path: '/var/app' } };
  const { denials, request } = forecast('security.fs-write=/var/app', 'mkdir', made);
  expect([denials, request]).toMatchObject([[{ harmless: expect.stringContaining('EEXIST') }], undefined]);
  expect(forecast('security.fs-write=/var', 'mkdir', made).denials).toEqual([]);
});

test('a rename out of /tmp takes the read-only root away, unless its program is known to copy', () => {
  const uses = [
    { kind: 'write', subject: '/srv/uploads' },
    { kind: 'write', subject: '/', access: { verb: 'rename', from: '/tmp/upload', path: '/srv/uploads/one' } },
  ];
  const requests = ['node', 'php-fpm8.4'].map((program) => forecast('security.fs-read-only', program, ...uses).request);
  expect(requests).toEqual([[], ['security.fs-write=/srv/uploads']]);
});

test('a lookup is named only where no connection to that name is', () => {
  const lookups = ['db', 'cache'].map((subject) => ({ kind: 'lookup', subject, aliases: [subject] }));
  const reached = { kind: 'destination', subject: 'db:5432', aliases: ['10.0.0.2:5432'] };
  const tried = (request) => forecast(request, 'app', ...lookups, reached).denials.map((one) => one.tried);
  expect([tried('network.allow=none'), tried('network.allow=10.0.0.2,network.allow=cache')]).toEqual([
    ['reach db:5432', 'look up cache'],
    ['look up db'],
  ]);
});
