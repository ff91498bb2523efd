import { expect, test } from 'vitest';
import { applyEdits } from '../../src/core/edits/apply.js';
import { enforceOn } from '../../src/core/plan/enforce.js';
import { confineProcess } from '../../src/core/plan/exec.js';
import { editsNamed } from '../../src/core/plan/named.js';
import { recordOf } from '../../src/core/plan/record.js';
import { isUndoneBy } from '../../src/core/plan/undone-by.js';
import { emptyPolicy } from '../../src/core/policy/policy.js';
import { stoppedBy } from '../../src/evidence/stops.js';
import { BUILT_INS, voidEntitlement } from '../../src/index.js';
import { enforced, FIXTURES, fixture, host, orRefusal } from '../support/host.js';

const HERE = { policy: emptyPolicy('policy.toml'), host };
const NAMES = BUILT_INS.map(({ name, kind, traits }) => (kind === 'void' ? name : `${name}=${traits.example}`));
const folder = () => ({ kind: 'folder', mode: 0o755, uid: 0, gid: 0, size: 0 });
const onRoot = (...flags) => ({ files: { ...host.files, status: folder }, mountOptions: () => flags });

/** The parts of a spec that something can override, and what does. */
const OVERRIDDEN = [
  [/^process\.(?!apparmorProfile)/, 'exec'],
  [/^linux\.seccomp/, 'seccomp-filter'],
  [/^linux\.resources/, 'update'],
];

test('no step changes a part of the spec that its row in the table leaves unguarded', () => {
  const facts = { ...host, ...onRoot('nosuid') };
  const met = new Set();
  for (const spec of FIXTURES.map(fixture)) {
    for (const edit of editsNamed(
      NAMES.map((name) => ({ name })),
      HERE,
    )) {
      const { changes = [], edits } = orRefusal(() => applyEdits(spec, [edit], facts)) ?? {};
      for (const { field } of changes) {
        const override = OVERRIDDEN.find(([part]) => part.test(field))?.[1];
        met.add(override);
        const isGuarded = !override || edits.some((one) => isUndoneBy(one, override));
        expect(isGuarded, `${edit.kind} changes ${field}`).toBe(true);
      }
    }
  }
  expect([...met]).toEqual(expect.arrayContaining(OVERRIDDEN.map(([, override]) => override)));
});

test.each(NAMES)('exec can apply all that the record of %s holds for it', (name) => {
  const spec = { ...fixture('runc-default'), mounts: [] };
  spec.process.user.uid = 1000;
  const edits = editsNamed([{ name }], HERE);
  const record = recordOf({ entitlements: [], edits, changes: [], spec }, host);
  expect(confineProcess(spec.process, { record, spec }, host).process.args).toEqual(spec.process.args);
});

test.each([
  [['nosuid'], true],
  [[], undefined],
])('on a root with the flags %j, an exec under a read-only root has no-new-privileges: %s', (flags, expected) => {
  const record = recordOf(enforced(fixture('docker-default'), 'security.fs-read-only', onRoot(...flags)), host);
  expect(confineProcess({ args: ['true'] }, { record }, host).process.noNewPrivileges).toBe(expected);
});

test("another seccomp filter is refused for an implied denial, and for a custom entitlement's socket families", () => {
  const spec = { annotations: { 'run.oci.seccomp_bpf_data': '' } };
  const families = voidEntitlement('acme.unix', (profile) =>
    profile.edit({ kind: 'socket-families', families: ['unix'] }),
  );
  for (const name of ['security.fs-read-only', 'acme.unix'])
    expect(() => enforceOn(host, spec, name, { entitlements: [families] })).toThrow(`could undo ${name}.`);
});

test('why names the entitlement behind an implied edit', () => {
  const edits = editsNamed([{ name: 'security.fs-write=/srv' }, { name: 'network.allow=db' }], HERE);
  expect(stoppedBy({ kind: 'call', subject: 'open_by_handle_at' }, edits)).toEqual(['security.fs-write=/srv']);
  expect(stoppedBy({ kind: 'system-file', subject: '/etc/hosts' }, edits)).toEqual(['network.allow=db']);
});
