// Whether the answers of suggest and why survive what people do with a workload later.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { isWithin } from '../../src/core/oci/paths.js';
import { needing } from '../harness/needs.mjs';
import { REQUEST } from '../harness/specs.mjs';
import { PROBE, startWatcher } from '../harness/watcher.mjs';
import { LATER_HOST, laterHost, workloadOn } from './later-use.mjs';
import { WORKLOADS } from './workloads.mjs';

const NAMES = Object.keys(WORKLOADS);

let host;
const valuesOf = (entitlements, name) =>
  entitlements.filter((one) => one.startsWith(`${name}=`)).map((one) => one.slice(name.length + 1));
const capabilitiesOf = (entitlements) =>
  valuesOf(entitlements, 'security.keep')[0]
    .split('+')
    .filter((name) => name !== 'none');
const under = (request, { line }) =>
  line.replace(' run ', ` run --runtime entitled-runc --annotation ${REQUEST}=${request} `);

needing(LATER_HOST, PROBE)('later use', () => {
  beforeAll(async () => {
    host = await laterHost();
    await startWatcher(host);
  });
  afterAll(() => host?.stop());

  test.concurrent.each(NAMES)('%s survives the answer that suggest gives without a history', async (name) => {
    const workload = workloadOn(host, name, { container: `new-${name}` });
    const { entitlements, answer, history, keeps, said } = await workload.ask('suggest');
    expect([history, entitlements?.some((one) => one.startsWith('security.fs-'))], said).toEqual([undefined, true]);
    const unusual = capabilitiesOf(entitlements).filter((one) => /^(?:net_raw|mknod|setpcap|setfcap)$/.test(one));
    for (const one of unusual) expect(keeps.find(({ what }) => what.includes(one)).reason).toContain('was seen to');
    if (!workload.isJob) expect(valuesOf(entitlements, 'network.allow')).toEqual([]);
    expect(await workload.use(answer), answer).toEqual([]);
    await workload.remove();
  });

  test.concurrent.each(NAMES)(
    '%s survives the answer from its history, which keeps nothing that was not seen',
    async (name) => {
      const workload = workloadOn(host, name);
      expect(await workload.use()).toEqual([]);
      const [{ entries }] = (await host.json('history', name)).histories;
      const { entitlements, answer, history, said } = await workload.ask('suggest');
      expect(history?.covers, said).toMatch(/seconds? of running|minutes of running/);
      const subjects = (kind) => entries.filter((one) => one.kind === kind).map(({ subject }) => subject);
      expect(subjects('capability')).toEqual(
        expect.arrayContaining(capabilitiesOf(entitlements).map((one) => `CAP_${one.toUpperCase()}`)),
      );
      expect(
        valuesOf(entitlements, 'security.fs-write').filter(
          (path) => !subjects('write').some((seen) => isWithin(path, seen)),
        ),
      ).toEqual([]);
      expect(await workload.use(answer), answer).toEqual([]);
      await workload.remove();
    },
  );

  test.concurrent.each(NAMES.filter((name) => WORKLOADS[name].tight))(
    'after %s has broken under too tight a set, why gives a request under which it works',
    async (name) => {
      const workload = workloadOn(host, name, { container: `tight-${name}` });
      let request;
      const whileRunning = async () => {
        ({ request } = await host.json('why', '--container', `tight-${name}`));
      };
      expect(await workload.use(under(WORKLOADS[name].tight, workload), { whileRunning })).not.toEqual([]);
      expect(await workload.use(under(request, workload)), String(request)).toEqual([]);
      await workload.remove();
    },
  );
});
