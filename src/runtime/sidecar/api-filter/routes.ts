// The Docker Engine API, route by route. What is not listed is refused, Podman's own /libpod routes included.

export interface Route {
  /** The part that `engine.api` must name. None for what every client needs to begin. */
  subset?: string;
  /** The broader parts that it lies in, which a denial can name too. */
  within: string[];
  access: 'read' | 'write';
  /** `duplex` routes take over the connection; on an `output` one, what the client then sends is dropped. */
  upgrade?: 'duplex' | 'output';
}

type Row = [methods: string, pattern: string, parts?: string, extra?: Partial<Route>];

const DUPLEX = { upgrade: 'duplex' } as const;

/**
 * The first match counts. An engine lets a name hold slashes, so a route is known by how it ends, and those that hand
 * over data come before the general ones.
 */
const ROWS: Row[] = [
  ['GET HEAD', '(/libpod)?/(_ping|version)'],
  ['GET', '/events', 'events system'],
  ['GET', '/info', 'info system'],
  ['GET', '/system/df', 'system'],
  ['POST', '/auth', 'system'],
  ['GET', '/debug/(vars|pprof(/[^/]+)?)', 'debug system'],
  ['OPTIONS', '.*'],

  ['GET HEAD PUT', '/containers/.+/archive', 'archive containers'],
  ['POST', '/containers/.+/copy', 'archive containers', { access: 'read' }],
  ['GET', '/containers/.+/export', 'export containers'],
  ['GET', '/containers/.+/logs', 'logs containers'],
  ['GET', '/containers/.+/attach/ws', 'attach containers', { upgrade: 'output' }],
  ['POST', '/containers/.+/attach', 'attach containers', DUPLEX],
  ['POST', '/containers/.+/exec', 'exec containers'],
  ['POST', '/exec/.+/start', 'exec containers', DUPLEX],
  ['POST', '/exec/.+/resize', 'exec containers'],
  ['GET', '/exec/.+/json', 'exec containers'],
  ['GET', '/containers/(json|.+/(json|top|changes|stats|checkpoints))', 'containers'],
  ['POST', '/containers/.+/wait', 'containers', { access: 'read' }],
  ['POST', '/containers/(create|prune)', 'containers'],
  ['POST', '/containers/.+/(start|stop|restart|kill|pause|unpause|update|rename|resize|checkpoints)', 'containers'],
  ['DELETE', '/containers/.+', 'containers'],

  ['GET', '/images/(.+/)?get', 'image-download images'],
  ['GET', '/images/(json|search|.+/(json|history|attestations))', 'images'],
  ['POST', '/commit|/images/(create|load|prune|.+/(push|tag))', 'images'],
  ['DELETE', '/images/.+', 'images'],
  ['POST', '/build(/prune|/cancel)?', 'build images'],
  ['POST', '/session|/grpc', 'build images', DUPLEX],
  ['GET', '/distribution/.+/json', 'distribution'],

  ['GET POST DELETE', '/networks(/.+)?', 'networks'],
  ['GET POST PUT DELETE', '/volumes(/.+)?', 'volumes'],
  ['GET POST DELETE', '/plugins(/.+)?', 'plugins'],

  // The key that unlocks a swarm is a secret, whatever its path.
  ['GET', '/swarm/unlockkey', 'secrets swarm'],
  ['GET POST', '/swarm(/[^/]+)?', 'swarm'],
  ['GET', '/services/.+/logs', 'logs services swarm'],
  ['GET', '/tasks/.+/logs', 'logs tasks swarm'],
  ['GET', '/tasks(/[^/]+)?', 'tasks swarm'],
  ...['nodes', 'services', 'secrets', 'configs'].map(
    (name): Row => ['GET POST DELETE', `/${name}(/[^/]+(/update)?)?`, `${name} swarm`],
  ),
];

const TABLE = ROWS.map(([methods, pattern, parts, extra]) => {
  const [subset, ...within] = parts?.split(' ') ?? [];
  return { methods: methods.split(' '), pattern: new RegExp(`^(?:${pattern})$`), route: { subset, within, ...extra } };
});

export function routeOf(method: string, path: string): Route | undefined {
  const row = TABLE.find(({ methods, pattern }) => methods.includes(method) && pattern.test(path));
  return row && { access: method === 'GET' || method === 'HEAD' ? 'read' : 'write', ...row.route };
}
