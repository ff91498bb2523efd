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
// Installed launchers call the planner by the name "engine".
if (program === 'engine') void import('./run-planner.js').then(({ runPlanner }) => runPlanner(args));
else if (program === 'sidecar') void import('./sidecar.js');
else void import('../cli/main.js').then(({ runCli }) => runCli(args));
