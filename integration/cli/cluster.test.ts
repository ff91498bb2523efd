// --cluster with a stand-in for kubectl, for the nodes that a real cluster of one cannot have. It needs no root.
import { expect, test } from 'vitest';
import { exportOf } from '../../src/evidence/export.js';
import { emptyHistory } from '../../src/evidence/history.js';
import { ENTITLE, PATH, run } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const WEB = { engine: 'containerd', name: 'shop/web/app', image: 'web:1' };

const MANIFEST = `apiVersion: apps/v1
kind: Deployment
metadata: { name: web, namespace: shop }
spec: { template: { spec: { containers: [{ name: app, image: "web:1" }] } } }`;

const KUBECTL = `#!/bin/sh
case "$*" in
  'get nodes'*) printf '%s\\n' day night down garbled bare ;;
  'get pods --namespace=kube-system'*) for node in day night down garbled; do echo "$node on-$node"; done ;;
  *on-down*) echo 'Error from server: error dialing backend: no route to host' >&2; exit 1 ;;
  *' --export-workload=shop/web/app') cat "\${0%/*}/$4" ;;
esac`;

function exportWith(id, subject) {
  const entries = [{ kind: 'write', subject, program: 'app', isDenied: false, count: 9, first: 0, last: 0 }];
  const runs = [{ id, name: `shop/web-${id}/app`, entitlements: [], isFromStart: true, denials: 0, last: 0 }];
  const histories = [{ ...emptyHistory(WEB, 0), starts: 1, stops: 1, runs, entries }];
  const record = { version: 1, periods: [], missed: 0, damaged: 0 };
  return JSON.stringify(exportOf([{ id, name: 'a pod', exported: 0, histories, damaged: [], record, watcher: {} }]));
}

test('suggest, why and history merge what the nodes give, and name each that gives nothing', async () => {
  const cwd = scratch({
    ...{ kubectl: KUBECTL, 'web.yaml': MANIFEST, 'policy.toml': '', 'on-garbled': 'not JSON' },
    ...{ 'on-day': exportWith('1', '/srv/cache'), 'on-night': exportWith('2', '/var/backups') },
  });
  const env = { PATH: `${cwd}:${PATH}`, ENTITLED_RUNC_POLICY: `${cwd}/policy.toml`, DOCKER_HOST: `unix://${cwd}/none` };
  const entitle = async (...words) =>
    JSON.parse((await run([ENTITLE, ...words, '--cluster', '--json'], { cwd, env })).stdout);
  const silent = [
    /node bare, which runs no watcher/,
    /node down, which did not answer.*no route to host/,
    /node garbled, which did not answer.*JSON/,
  ].map((pattern) => expect.stringMatching(pattern));
  expect((await entitle('suggest', 'web.yaml')).workloads).toMatchObject([
    {
      entitlements: expect.arrayContaining(['security.fs-write=/srv/cache', 'security.fs-write=/var/backups']),
      history: { lacks: silent },
    },
  ]);
  expect((await entitle('why', 'web.yaml', '-e', 'security.fs-write=/srv')).workloads).toMatchObject([
    { denials: [{ tried: 'write to /var/backups' }], unseen: expect.arrayContaining(silent) },
  ]);
  expect((await entitle('history', WEB.name)).histories).toMatchObject([{ starts: 2, lacks: silent }]);
});
