// A user's host that also has the stock images under their usual names, and a network around it.
import { imageOf, lendStock } from '../images/stock.mjs';
import { startWorld } from '../world/world.mjs';
import { PRIVATE_HOST } from './private-host.mjs';
import { userHost } from './user-host.mjs';

export const STOCK_HOST = [...PRIVATE_HOST, 'services', 'flock'];

export async function stockHost(options = {}) {
  const engines = ['docker', ...(options.withPodman ? ['podman'] : [])];
  const before = (host) => Promise.all([startWorld(host), lendStock(host, ...engines)]);
  const host = await userHost({ ...options, before });
  for (const tag of ['nginx', 'postgres:17', 'redis']) await host.docker('tag', imageOf(tag.split(':')[0]), tag);
  return host;
}
