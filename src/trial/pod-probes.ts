// A container's startup, readiness and liveness probes, as one health check.
import { once } from 'node:events';
import { get as getHttp, type IncomingMessage } from 'node:http';
import { get as getHttps } from 'node:https';
import { dig, entriesAt, listAt, textAt } from '../core/oci/json-fields.js';
import { messageOf } from '../core/oci/refusal.js';
import type { Ended } from '../system/children.js';
import type { HealthCheck } from './runnable.js';
import type { Notes } from './treatment.js';

const probesOf = (container: unknown) =>
  ['startupProbe', 'readinessProbe', 'livenessProbe'].map((key) => dig(container, key)).filter(Boolean);

function portOf(container: unknown, probe: unknown): number | undefined {
  const port = dig(probe, 'httpGet', 'port') ?? dig(probe, 'tcpSocket', 'port') ?? dig(probe, 'grpc', 'port');
  const named = entriesAt(container, 'ports').find(([, one]) => port && dig(one, 'name') === port)?.[1];
  return Number(dig(named, 'containerPort') ?? port) || undefined;
}

/** The ports that its probes connect to. A trial must listen on them. */
export const probedPorts = (container: unknown) =>
  probesOf(container).flatMap((probe) => portOf(container, probe) ?? []);

/** It goes to the trial's own address, whichever host the probe names. A kubelet checks no certificate either. */
async function httpProbe(
  settings: unknown,
  host: string,
  port: number | undefined,
  signal: AbortSignal,
): Promise<Ended> {
  const headers = Object.fromEntries(
    entriesAt(settings, 'httpHeaders').map(([, one]) => [dig(one, 'name'), dig(one, 'value')]),
  );
  const path = (textAt(settings, 'path') ?? '').replace(/^\/?/, '/');
  try {
    const get = dig(settings, 'scheme') === 'HTTPS' ? getHttps : getHttp;
    const [response] = await once(
      get({ host, port, path, headers, signal, agent: false, rejectUnauthorized: false }),
      'response',
    );
    const { statusCode = 0 } = (response as IncomingMessage).destroy();
    return { exitCode: Number(statusCode >= 400), output: `GET ${path} gave ${statusCode}` };
  } catch (error) {
    return { exitCode: 1, output: `GET ${path} failed: ${messageOf(error)}` };
  }
}

/** Kubernetes ignores an image's own health check, so a container without probes has none. */
export function healthCheckOf(container: unknown, notes: Notes): HealthCheck | undefined {
  const probes = probesOf(container).filter((probe) => dig(probe, 'exec') ?? dig(probe, 'httpGet'));
  const run: HealthCheck['run'] = async (instance, { address }, signal) => {
    for (const probe of probes) {
      const command = listAt(probe, 'exec', 'command');
      if (!command && !address)
        notes.add('HTTP probes cannot reach the trials from here, so only their ports are checked');
      const ended = command
        ? await instance.exec(command, signal)
        : address && (await httpProbe(dig(probe, 'httpGet'), address, portOf(container, probe), signal));
      if (ended && ended.exitCode !== 0) return ended;
    }
    return { exitCode: 0, output: '' };
  };
  return probes.length
    ? { run, delay: Math.max(...probes.map((probe) => Number(dig(probe, 'initialDelaySeconds') ?? 0))) }
    : undefined;
}
