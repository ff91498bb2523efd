import { defineConfig } from 'vitest/config';

const SECONDS = 1000;

const onRealHost = (name, include, { exclude = [], env = {}, seconds = 300, ...more } = {}) => ({
  test: {
    name,
    include: include.map((pattern) => `integration/${pattern}.test.ts`),
    exclude: exclude.map((pattern) => `integration/${pattern}.test.ts`),
    env,
    maxConcurrency: 2,
    testTimeout: seconds * SECONDS,
    hookTimeout: seconds * SECONDS,
    globalSetup: 'integration/harness/global-setup.mjs',
    ...more,
  },
});

export default defineConfig({
  test: {
    // The tests mostly wait for containers, so a small machine is not left half idle.
    maxWorkers: 3,
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], testTimeout: 120 * SECONDS } },
      onRealHost('integration', ['**/*'], {
        exclude: ['{vm,runtimes,image,stock,history,later,native,kubernetes,package}/*'],
      }),
      onRealHost('native', ['native/*']),
      onRealHost('quick', ['entitlements/{network,security,filesystem}', 'wrapper/{drop-in,exec}', 'cli/suggest']),
      // A second runtime, build or set of engines runs only what can differ there.
      onRealHost('crun', ['entitlements/*', 'wrapper/{exec,update}'], { env: { TEST_RUNTIME: 'crun' } }),
      // native/launcher.test.ts shows that both builds write the same spec.
      onRealHost(
        'node',
        [
          'wrapper/{api-filter,argv,drop-in,exec,faults,policy,released-launcher,rootless}',
          'cli/{doctor,install}',
          'engines/{egress-resolver,egress-web}',
        ],
        { env: { TEST_BIN: 'bin' } },
      ),
      onRealHost('debian-12', ['engines/{docker,podman,containerd}'], { env: { TEST_ROOT: 'debian-12' } }),
      onRealHost('stock', ['stock/*'], { exclude: ['stock/suggest'], seconds: 1200 }),
      // It is timed, and so runs by itself.
      onRealHost('suggest', ['stock/suggest'], { seconds: 1200 }),
      onRealHost('history', ['history/*']),
      onRealHost('later', ['later/*'], { seconds: 900 }),
      // A guest that shares its processor can miss the time limits of the product itself.
      onRealHost('vm', ['vm/*'], { seconds: 1500, fileParallelism: false }),
      onRealHost('runtimes', ['runtimes/*'], { seconds: 900 }),
      onRealHost('kubernetes', ['kubernetes/*'], { seconds: 900 }),
      onRealHost('package', ['package/*'], { seconds: 900 }),
      onRealHost('image', ['image/*'], { seconds: 3000 }),
    ],
  },
});
