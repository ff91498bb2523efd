// The relay's bounds. A real container reaches one of them in integration/engines/egress-relay.test.ts.
import { expect, test } from 'vitest';
import { BOUNDS, Connections } from '../../src/runtime/sidecar/egress/relayed.js';

const [STUCK, OTHER] = ['https://stuck.test', 'https://other.test'];

function relay() {
  const told = [];
  const connections = new Connections(
    (text) => told.push(text),
    () => {},
  );
  function open(site, waiting = 0) {
    const socket = {
      ...{ destroyed: false, readableLength: 0, writableLength: waiting },
      resetAndDestroy: () => Object.assign(socket, { destroyed: true }),
    };
    const one = { client: { socket, held: Buffer.alloc(0) }, named: new Set() };
    connections.add(one);
    if (site) connections.name(one, site);
    connections.holds(one);
    return { socket, close: () => socket.resetAndDestroy() && connections.remove(one) };
  }
  return { told, open, many: (count, ...rest) => Array.from({ length: count }, () => open(...rest)) };
}

const resetOf = (all) => all.flatMap(({ socket }, index) => (socket.destroyed ? index : []));

test('a site that has all the connections gets no more, and gives its oldest up for another site', () => {
  const { told, open, many } = relay();
  const stuck = many(BOUNDS.connections, STUCK);
  expect([resetOf(stuck), told]).toEqual([[], []]);
  expect(resetOf([open(STUCK), open(OTHER), open(OTHER)])).toEqual([0]);
  expect(resetOf(stuck)).toEqual([0, 1]);
  expect(told).toEqual([expect.stringContaining(`8192 connections, and reset connections to ${STUCK}`)]);
});

test('a connection that has closed no longer counts', () => {
  const { told, open, many } = relay();
  for (const one of many(BOUNDS.connections, STUCK, 1024)) one.close();
  expect([resetOf([open(STUCK, BOUNDS.waitingBytes)]), told]).toEqual([[], []]);
});

test('of too many connections that name no site, the oldest goes, and no named one', () => {
  const { told, open, many } = relay();
  const named = open(OTHER);
  expect([resetOf(many(BOUNDS.unnamed + 1)), resetOf([named])]).toEqual([[0], []]);
  expect(told).toEqual([expect.stringContaining('2048 connections that have named no site')]);
});

test('the site with the most unread bytes gives way, even when another reaches the bound', () => {
  const { told, open, many } = relay();
  const stuck = many(8, STUCK, BOUNDS.waitingBytes / 8);
  expect([resetOf([open(OTHER, 1)]), resetOf(stuck)]).toEqual([[], [0]]);
  expect(told).toEqual([expect.stringContaining(`48 MiB that wait to be read, and reset connections to ${STUCK}`)]);
});
