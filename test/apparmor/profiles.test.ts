import { expect, test } from 'vitest';
import { generateAppArmor, renderBane } from '../../src/index.js';
import { readDenial } from '../../src/runtime/apparmor/denials.js';
import { enforced } from '../support/host.js';
import { SAVED_AS } from '../support/saved.js';

const FILE =
  'Name = "web"\n[Filesystem]\nReadOnlyPaths = ["/srv/données web/**"]\nAllowExec = ["/bin/x"]\n[Capabilities]\nDeny = ["sys_admin"]\n';
const generate = (request, options) => generateAppArmor(enforced({}, request).edits, options);

test.each(Object.keys(SAVED_AS))('a bane file saved as %s gives the same profile', (form) => {
  const { name, text } = renderBane(SAVED_AS[form](FILE));
  expect({ name, text }).toEqual({ name: 'docker-web', text: renderBane(FILE).text });
  for (const rule of [
    'deny "/srv/données web/**" wl,',
    '"/bin/x" ix,',
    'deny capability sys_admin,',
    'deny network raw,',
  ])
    expect(text).toContain(rule);
});

test.each([
  ['Name = "a {"', /line 1, Name: .* not a profile's name/],
  ['Name = "a"\n[Filesystem]\nDenyExec = ["/a\\" rw,"]', /line 3, Filesystem.DenyExec: .* holds a quote/],
  ['Name = "a"\n[Network]\nProtocols = ["tcp, mount"]', /not a protocol/],
  ['Name = "a"\n[Capabilities]\nAllow = ["chown,\\nmount"]', /not a capability/],
  ['Name = "a"\n[Filesystem]\nReadOnlyPath = []', /Did you mean ReadOnlyPaths/],
  ['', /has no Name/],
])('the bane file %j is refused', (text, pattern) => expect(() => renderBane(text)).toThrow(pattern));

test("a profile is named by its content, and stacks on the spec's own", () => {
  const { label } = generate('network.none,security.confined');
  expect(generate('security.confined,network.none', { current: 'unconfined' }).label).toBe(label);
  const stacked = generate('network.none', { current: 'docker-default' }).label;
  expect(stacked).toMatch(/^docker-default\/\/&:entitled-runc:entitled-\w{24}$/);
  expect(generate('network.none', { current: stacked }).label).toBe(stacked);
  expect(generate('network.none').label).not.toBe(label);
  expect(generate('network.none', { current: 'mine' }).label).toMatch(/^mine\/\/&entitled-\w{24}$/);
});

test("only a grant of what an engine's default denies replaces it, and AF_ALG stays denied then", () => {
  const under = (request) => generate(request, { current: 'docker-default' });
  expect(
    ['debug', 'network.admin', 'host.devices.mount'].map((name) => /^docker-default/.test(under(name).label)),
  ).toEqual([true, true, false]);
  expect(under('host.devices.mount').profiles[0].text).toContain('deny network alg,');
});

test('mounting is denied unless it is granted', () => {
  const denies = (request) => generate(request).profiles[0].text.includes('deny mount,');
  expect([denies('network.admin'), denies('host.devices.mount')]).toEqual([true, false]);
});

test("a kernel line is put down to its entitlement, and another profile's to none", () => {
  const [{ name, text }] = generate('network.none').profiles;
  const line = (profile) =>
    `audit: apparmor="DENIED" operation="create" profile="${profile}" comm="curl" family="inet" sock_type="stream"`;
  const textOf = (profile) => (profile === name ? text : undefined);
  expect(readDenial(line(name), textOf)).toMatchObject({ entitlement: 'network.none', program: 'curl', stopped: true });
  expect(readDenial(line('docker-default'), textOf)).toBeUndefined();
});
