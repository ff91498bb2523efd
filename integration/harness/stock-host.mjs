// A user's host that also has the stock images under their usual names, and a network around it.
import { imageOf, stockArchive } from '../images/stock.mjs';
import { startWorld } from '../world/world.mjs';
import { PRIVATE_HOST } from './private-host.mjs';
import { userHost } from './user-host.mjs';

export const STOCK_HOST = [...PRIVATE_HOST, 'services', 'flock'];

export async function stockHost(options = {}) {
  const archive = await stockArchive();
  const host = await userHost({ ...options, before: startWorld });
  await Promise.all(
    ['docker', ...(options.withPodman ? ['podman'] : [])].map((engine) => host.must([engine, 'load', '-i', archive])),
  );
  for (const tag of ['nginx', 'postgres:17', 'redis']) await host.docker('tag', imageOf(tag.split(':')[0]), tag);
  return host;
}
