import fc from 'fast-check';
import { expect, test } from 'vitest';
import { undoRewrite } from '../../src/core/oci/undo.js';
import { enforce, parseSpec, stringifySpec } from '../../src/index.js';
import { CALLS, GRANTS, requests, restrictions, SEEDED, specs } from '../support/arbitraries.js';
import { enforced, host, orRefusal } from '../support/host.js';
import { mayPass } from '../support/seccomp.js';

/** Checks `law` wherever the request is not refused, and that this is often. */
function holds(requestsToTry, law) {
  let applied = 0;
  const property = fc.property(specs, requestsToTry, (generated, request) => {
    const text = stringifySpec(generated);
    const before = parseSpec(text);
    const after = orRefusal(() => enforced(before, request).spec);
    expect(stringifySpec(before)).toBe(text);
    if (!after) return;
    applied++;
    law(before, after, request);
  });
  fc.assert(property, SEEDED);
  expect(applied).toBeGreaterThan(SEEDED.numRuns / 2);
}

test('order and repetition change nothing', () => {
  holds(requests, (before, after, request) => {
    expect(stringifySpec(enforced(before, [...request.toReversed(), ...request]).spec)).toBe(stringifySpec(after));
  });
});

test('enforcing again changes nothing', () => {
  holds(requests, (_, after, request) => expect(enforced(after, request).spec).toEqual(after));
});

test("undoing a rewrite gives the original, with the author's later edits", () => {
  holds(requests, (before, after) => {
    const edit = (spec) => ({ ...spec, hostname: 'edited', process: { ...spec.process, args: ['edited'] } });
    expect(undoRewrite(before, after, parseSpec(stringifySpec(edit(after))))).toEqual({
      spec: edit(before),
      conflicts: [],
    });
  });
});

test('a restriction never lets through a system call that was stopped', () => {
  holds(restrictions, (before, after) => {
    const opened = CALLS.filter(
      (call) => mayPass(after.linux.seccomp, ...call) && !mayPass(before.linux.seccomp, ...call),
    );
    expect(opened).toEqual([]);
  });
});

test('whatever the filter, the calls that an entitlement shuts are shut', () => {
  holds(requests, (_, after, request) => {
    const isShut = ([name, [first]]) =>
      (request.includes('network.none') && name === 'socket' && first !== 1) ||
      (request.includes('security.confined') &&
        (name === 'personality' || (name === 'unshare' && first >= 0x10000000)));
    expect(CALLS.filter((call) => isShut(call) && mayPass(after.linux.seccomp, ...call))).toEqual([]);
  });
});

test('a restriction never widens anything else', () => {
  const bound = (limit) => (limit > 0 ? limit : Number.POSITIVE_INFINITY);
  const limitsOf = ({ linux: { resources } }) =>
    [resources.memory?.limit, resources.pids?.limit, resources.cpu?.quota].map(bound);
  const isWritable = ({ options = [] }) => options.lastIndexOf('ro') <= options.lastIndexOf('rw');
  const opensDevice = ({ linux }, access) =>
    linux.resources.devices.findLast(
      ({ type = 'a', major = 8, access: own }) => 'ab'.includes(type) && major === 8 && own.includes(access),
    )?.allow;

  holds(restrictions, (before, after) => {
    for (const [set, names] of Object.entries(after.process.capabilities)) {
      expect(before.process.capabilities[set] ?? []).toEqual(expect.arrayContaining(names));
    }
    for (const list of ['maskedPaths', 'readonlyPaths']) {
      expect(after.linux[list] ?? []).toEqual(expect.arrayContaining(before.linux[list] ?? []));
    }
    for (const { type } of before.linux.namespaces) {
      expect(after.linux.namespaces.map((namespace) => namespace.type)).toContain(type);
    }
    for (const [index, limit] of limitsOf(after).entries()) expect(limit).toBeLessThanOrEqual(limitsOf(before)[index]);
    for (const mount of after.mounts.filter((one) => one.type !== 'tmpfs' && isWritable(one))) {
      expect(before.mounts.filter(isWritable).map(({ destination }) => destination)).toContain(mount.destination);
    }
    for (const access of 'rwm') if (opensDevice(after, access)) expect(opensDevice(before, access)).toBe(true);
    if (before.process.noNewPrivileges) expect(after.process.noNewPrivileges).toBe(true);
    if (before.root.readonly) expect(after.root.readonly).toBe(true);
  });
});

test('nothing is granted without the policy', () => {
  holds(requests, (before, after, request) => {
    const grants = request.filter((name) => GRANTS.includes(name));
    expect(enforce(before, request, { host, allow: grants }).spec).toEqual(after);
    for (const withheld of grants) {
      const allow = GRANTS.filter((name) => name !== withheld);
      expect(() => enforce(before, request, { host, allow })).toThrow(`does not allow the grant ${withheld}.`);
    }
  });
});

test("every field that we don't own comes through unchanged", () => {
  const OWNED = [
    'capabilities',
    'noNewPrivileges',
    'rlimits',
    'readonly',
    'namespaces',
    'sysctl',
    'seccomp',
    'devices',
    'maskedPaths',
    'readonlyPaths',
    'resources',
    'mounts',
  ];
  const rest = (part) =>
    stringifySpec(Object.entries(part).filter(([key]) => ![...OWNED, 'process', 'linux', 'root'].includes(key)));
  const volumes = ({ mounts }) =>
    mounts.filter((mount) => 'future' in mount).map(({ options: _, ...mount }) => stringifySpec(mount));
  holds(requests, (before, after) => {
    for (const partOf of [(spec) => spec, (spec) => spec.process, (spec) => spec.linux, (spec) => spec.root]) {
      expect(rest(partOf(after))).toBe(rest(partOf(before)));
    }
    expect([after.linux.resources.future, volumes(after)]).toEqual([before.linux.resources.future, volumes(before)]);
  });
});
