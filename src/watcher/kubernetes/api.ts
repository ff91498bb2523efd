// Calls of the API server, with a pod's service account.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { messageOf, Refusal } from '../../core/oci/refusal.js';
import { cannot } from '../../system/files.js';

const PATIENCE_MS = 30_000;

export class KubernetesApi {
  /** `account` is the folder in which the kubelet keeps the token, ca.crt and namespace. */
  constructor(private readonly account: string) {
    if (!process.env.KUBERNETES_SERVICE_HOST)
      throw new Refusal(
        'KUBERNETES_SERVICE_HOST does not name the API server. Run this in a pod, or set that variable',
      );
    this.#read('token');
  }

  /** Each time anew, since the kubelet replaces the token. */
  #read(name: string): string {
    try {
      return readFileSync(`${this.account}/${name}`, 'utf8').trim();
    } catch (error) {
      throw cannot('read', `${this.account}/${name}`, error);
    }
  }

  get namespace(): string {
    return this.#read('namespace');
  }

  async send(method: 'POST' | 'PATCH', path: string, body: unknown): Promise<void> {
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const call = request({
      ...{ method, path, host: process.env.KUBERNETES_SERVICE_HOST, port: process.env.KUBERNETES_SERVICE_PORT ?? 443 },
      ca: this.#read('ca.crt'),
      headers: { authorization: `Bearer ${this.#read('token')}`, 'content-type': type },
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const failure = await once(call.end(JSON.stringify(body)), 'response')
      .then(async ([given]) => {
        const response = given as IncomingMessage;
        const reply = await text(response);
        return (response.statusCode ?? 0) < 300
          ? undefined
          : (/"message":\s*"((?:[^"\\]|\\.)*)/.exec(reply)?.[1] ?? `status ${response.statusCode}`);
      })
      .catch(messageOf);
    if (failure)
      throw new Refusal(
        `the API server did not take ${method} ${path}: ${failure}. Check the service account's role, and the network`,
      );
  }
}
