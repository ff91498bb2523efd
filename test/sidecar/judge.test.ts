import { expect, test } from 'vitest';
import { API_SUBSETS, engineApiRules } from '../../src/core/edits/api-rules.js';
import { judge } from '../../src/runtime/sidecar/api-filter/judge.js';
import { enforced } from '../support/host.js';

const allows = (request, line) => judge(...line.split(' '), engineApiRules(enforced({}, request).edits)).allowed;
const PARTS = API_SUBSETS.flatMap((subset) => [`${subset}:read`, `${subset}:write`]);

test.each([
  ['GET /v1.24/containers/json', 'containers:read'],
  ['GET /containers/a/stats?stream=0', 'containers:read'],
  ['POST /containers/create', 'containers:write'],
  ['DELETE /containers/a', 'containers:write'],
  ['HEAD /containers/a/archive?path=/', 'archive:read'],
  ['PUT /containers/json/archive', 'archive:write'],
  ['GET /containers/a/json/../export', 'export:read'],
  ['GET http://engine/containers/a/%6cogs', 'logs:read'],
  ['GET /services/a/logs', 'logs:read'],
  ['GET /containers/a/attach/ws', 'attach:read'],
  ['POST /containers/a/exec', 'exec:write'],
  ['GET /images/example.com/a/b:1/json', 'images:read'],
  ['GET /images/a/json/get', 'image-download:read'],
  ['GET /images/get?names=a', 'image-download:read'],
  ['GET /secrets', 'secrets:read'],
  ['GET /swarm/unlockkey', 'secrets:read'],
  ['GET //events', 'events:read'],
  ['POST /build', 'build:write'],
])('%s is opened by %s and nothing else', (line, part) => {
  expect(PARTS.filter((other) => allows(`engine.api=${other}`, line))).toEqual([part]);
});

test.each([
  'GET /libpod/containers/json',
  'POST /v4.3.1/libpod/containers/create',
  'GET /debugger',
  'PATCH /containers/json',
  'GET /%',
  'GET /containers/%256ason',
  'OPTIONS *',
])('%s is refused, even where nothing is denied', (line) =>
  expect(allows('api.access=engine:all:allow', line)).toBe(false),
);

test('a denial of swarm covers its parts in every version, wins, and leaves the rest', () => {
  const denial = 'api.access=engine.v1_35.swarm:all:deny';
  const paths = [
    '/swarm',
    '/nodes',
    '/v1.50/services',
    '/v1.24/tasks',
    '/secrets/a',
    '/configs',
    '/services/a/logs',
    '/info',
    '/_ping',
  ];
  expect(paths.filter((path) => allows(denial, `GET ${path}`))).toEqual(['/info', '/_ping']);
  expect(allows(`${denial} engine.api=nodes:read api.access=engine:nodes:allow`, 'GET /nodes')).toBe(false);
});
