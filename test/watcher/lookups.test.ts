// A resolver tries a name with each search domain, and all those queries are one lookup.
import dns from 'dns-packet';
import { expect, test, vi } from 'vitest';
import { Network } from '../../src/watcher/uses/network.js';

vi.mock('../../src/system/proc.js', async (real) => ({
  ...(await real()),
  kernelText: (path) => (path === '/etc/resolv.conf' ? 'search host.test\n' : ''),
}));

/** `texts` is what the container's resolv.conf has at each look. One that has been removed has nothing. */
async function lookupsWith(...texts) {
  const network = new Network({ enforced: {}, originOf: () => undefined }, true);
  const clock = vi.spyOn(Date, 'now');
  for (const [index, text] of texts.entries()) {
    clock.mockReturnValue(5000 * (index + 1));
    await network.readFiles({ mountedText: async (path) => (path === '/etc/hosts' ? '::1 localhost' : text) });
  }
  clock.mockRestore();
  for (const name of ['a.test', 'a.test.host.test', 'a.test.own.test'])
    network.heard({ program: 'curl', count: 1 }, dns.encode({ type: 'query', questions: [{ type: 'A', name }] }));
  return network.settled(true).map(({ subject }) => subject);
}

test("the container's own search domains count, also once its file has gone", async () => {
  for (const later of [[], ['']])
    expect(await lookupsWith('search own.test', ...later)).toEqual(['a.test', 'a.test.host.test']);
});

test("the host's count for a container that was removed before its file was read", async () => {
  expect(await lookupsWith('')).toEqual(['a.test', 'a.test.own.test']);
});
