import { defineConfig } from 'vitest/config';

const SECONDS = 1000;

const onRealHost = (name, include, testTimeout, exclude = []) => ({
  test: {
    name,
    include,
    exclude,
    testTimeout,
    hookTimeout: testTimeout,
    globalSetup: 'integration/harness/global-setup.mjs',
  },
});

export default defineConfig({
  test: {
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], testTimeout: 120 * SECONDS } },
      onRealHost('integration', ['integration/**/*.test.ts'], 300 * SECONDS, ['integration/{vm,image}/**']),
      onRealHost('vm', ['integration/vm/*.test.ts'], 1500 * SECONDS),
      onRealHost('image', ['integration/image/*.test.ts'], 3000 * SECONDS),
    ],
  },
});
