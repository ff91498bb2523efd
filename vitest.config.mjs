import { defineConfig } from 'vitest/config';

const SECONDS = 1000;

const onRealHost = (name, include, { exclude = [], env = {}, seconds = 300 } = {}) => ({
  test: {
    name,
    include: include.map((pattern) => `integration/${pattern}.test.ts`),
    exclude: exclude.map((pattern) => `integration/${pattern}.test.ts`),
    env,
    maxConcurrency: 2,
    testTimeout: seconds * SECONDS,
    hookTimeout: seconds * SECONDS,
    globalSetup: 'integration/harness/global-setup.mjs',
  },
});

export default defineConfig({
  test: {
    // The tests mostly wait for containers, so a small machine is not left half idle.
    maxWorkers: 3,
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], testTimeout: 120 * SECONDS } },
      onRealHost('integration', ['**/*'], { exclude: ['{vm,runtimes,image,stock,later,native,kubernetes,package}/*'] }),
      // A second runtime, build or set of engines runs only what can differ there.
      onRealHost('crun', ['entitlements/*', 'wrapper/{exec,update}'], { env: { TEST_RUNTIME: 'crun' } }),
      onRealHost(
        'standalone',
        [
          '{wrapper,native,entitlements}/*',
          'cli/{doctor,reading}',
          'engines/{docker-api,egress,egress-resolver,egress-web}',
        ],
        {
          exclude: ['entitlements/{pairs,workloads}'],
          env: { TEST_BIN: 'release/bin' },
        },
      ),
      // Debian 12's own Node is too old, so its engines get the standalone build.
      onRealHost('debian-12', ['engines/{docker,podman,containerd}'], {
        env: { TEST_ROOT: 'debian-12', TEST_BIN: 'release/bin' },
      }),
      onRealHost('stock', ['stock/*'], { exclude: ['stock/suggest'], seconds: 1200 }),
      // It is timed, and so runs by itself.
      onRealHost('suggest', ['stock/suggest'], { seconds: 1200 }),
      onRealHost('later', ['later/*'], { seconds: 900 }),
      onRealHost('vm', ['vm/*'], { seconds: 1500 }),
      onRealHost('runtimes', ['runtimes/*'], { seconds: 900 }),
      onRealHost('kubernetes', ['kubernetes/*'], { seconds: 900 }),
      onRealHost('package', ['package/*'], { seconds: 900 }),
      onRealHost('image', ['image/*'], { seconds: 3000 }),
    ],
  },
});
