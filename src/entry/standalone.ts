// The one executable of the standalone build. Its first argument says which of the three programs to be.

declare const Bun: {
  plugin(plugin: {
    name: string;
    setup(build: { module(name: string, load: () => Promise<unknown>): void }): void;
  }): void;
};

// A plugin's `import … from 'entitled-runc'` gets the library inside this executable.
Bun.plugin({
  name: 'entitled-runc',
  setup: (build) =>
    build.module('entitled-runc', async () => ({ loader: 'object', exports: { ...(await import('../index.js')) } })),
});

const [program, ...args] = process.argv.slice(2);
if (program === 'engine') void import('../wrapper/main.js').then(({ runEngine }) => runEngine(args));
else if (program === 'api-filter') void import('../sidecar/life.js').then(({ runFilter }) => runFilter());
else void import('../cli/main.js').then(({ runCli }) => runCli(args));
