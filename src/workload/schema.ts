// The fields of a pod that we read, with the types that the API server holds them to.
import { boolean, listOf, type Schema, string, strings } from '../core/oci/schema.js';

const number: Schema = { integer: 'int64' };
const object = (properties: Record<string, Schema> = {}, ...required: string[]): Schema => ({
  type: 'object',
  properties,
  required,
});

const securityContext = object({
  privileged: boolean,
  allowPrivilegeEscalation: boolean,
  readOnlyRootFilesystem: boolean,
  runAsNonRoot: boolean,
  runAsUser: number,
  runAsGroup: number,
  fsGroup: number,
  supplementalGroups: listOf(number),
  procMount: string,
  capabilities: object({ add: strings, drop: strings }),
  seccompProfile: object({ type: string }),
  sysctls: listOf(object({ name: string, value: string })),
});

const resources = object({ limits: object(), requests: object() });
const probe = object({
  exec: object({ command: strings }),
  httpGet: object({ path: string }),
  tcpSocket: object(),
  initialDelaySeconds: number,
});

const containers = listOf(
  object(
    {
      name: string,
      image: string,
      command: strings,
      args: strings,
      workingDir: string,
      env: listOf(object({ name: string, value: string, valueFrom: object() }, 'name')),
      envFrom: listOf(object()),
      ports: listOf(object({ containerPort: number, protocol: string })),
      volumeMounts: listOf(
        object({ name: string, mountPath: string, subPath: string, readOnly: boolean, mountPropagation: string }),
      ),
      securityContext,
      resources,
      startupProbe: probe,
      readinessProbe: probe,
      livenessProbe: probe,
    },
    'name',
  ),
);

export const podSchema = object({
  metadata: object({ annotations: object(), labels: object() }),
  spec: object({
    containers,
    initContainers: containers,
    ephemeralContainers: containers,
    runtimeClassName: string,
    hostNetwork: boolean,
    hostPID: boolean,
    hostIPC: boolean,
    hostUsers: boolean,
    shareProcessNamespace: boolean,
    securityContext,
    resources,
    volumes: listOf(object({ name: string, hostPath: object({ path: string }) })),
  }),
});
