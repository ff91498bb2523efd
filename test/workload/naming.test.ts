import { expect, test } from 'vitest';
import { scratch } from '../../integration/harness/scratch.mjs';
import { workloadNamed } from '../../src/workload/naming.js';

const named = (name, text) => workloadNamed({ words: [`${scratch({ [name]: text })}/${name}`] });
const pod = (spec, metadata) =>
  JSON.stringify({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata,
    spec: { containers: [{ name: 'a', image: 'a' }], ...spec },
  });

test.each([
  ['a.kube', '[Kube]\nYaml=a.yaml\n', 'a Quadlet unit for a manifest'],
  ['a.volume', '[Volume]\n', 'a Quadlet unit that runs no container'],
  ['a.conf', '[Container]\r\nImage=a\r\n', 'a drop-in or a copy of a Quadlet unit'],
  ['a.service', '[Unit]\nAfter=a\n[Service]\n', 'a systemd unit'],
  ['Dockerfile', 'FROM a\nRUN b\n', 'a Dockerfile'],
  ['build', '# syntax\nARG A\nFROM a\n', 'a Dockerfile'],
  ['image.tar', 'a\0\0', 'an archive'],
  ['run', '#!/bin/sh\ndocker run a\n', 'a script'],
  ['policy.toml', 'allow = ["debug"]\n', 'TOML'],
  ['web.yaml', 'kind: Pod\n{{- if .Values.a }}\nspec: a\n{{- end }}\n', 'a part of a Helm chart'],
  ['kustomization.yaml', 'resources: [a.yaml]\n', 'a kustomization'],
  ['a.yaml', pod({ os: { name: 'windows' } }, { name: 'a' }), 'for Windows'],
  ['b.yaml', pod({ nodeSelector: { 'kubernetes.io/os': 'windows' } }, { name: 'a' }), 'for Windows'],
  ['c.yaml', 'a: [\n', 'not valid YAML'],
])('%s is refused as what it is', (name, text, what) => expect(named(name, text)).rejects.toThrow(what));

test('a pod with no name is called that', async () => {
  expect((await named('a.yaml', pod({ os: { name: 'linux' } }))).inputs[0].name).toBe('Pod/(unnamed), container a');
});
