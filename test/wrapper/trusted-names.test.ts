import { expect, test } from 'vitest';
import { clusterDnsIn } from '../../src/runtime/wrapper/trusted-names.js';

const BOTH = { servers: ['10.96.0.10', 'fd00::a'], domain: 'pods.test' };

test.each([
  [
    'address: 0.0.0.0\nclusterDNS:\n- 10.96.0.10\n- fd00::a\nclusterDomain: pods.test\nhealthzBindAddress: 127.0.0.1\n',
    BOTH,
  ],
  [
    'clusterDomain: "pods.test."\r\nclusterDNS: # ours\r\n  - "10.96.0.10"\r\n  # - 192.0.2.1\r\n  - \'fd00::a\'\r\n',
    BOTH,
  ],
  ['clusterDNS: [10.96.0.10, "fd00::a"]\nclusterDomain: pods.test', BOTH],
  [JSON.stringify({ clusterDNS: BOTH.servers, address: '192.0.2.1', clusterDomain: BOTH.domain }, null, 2), BOTH],
  ['clusterDNS:\nclusterDomain:\naddress: 192.0.2.1\n', { servers: [], domain: 'cluster.local' }],
  ['', { servers: [], domain: 'cluster.local' }],
])("the kubelet's file %j", (text, expected) => expect(clusterDnsIn(text)).toEqual(expected));
