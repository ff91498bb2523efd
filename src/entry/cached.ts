// Runs the planner's one bundled file from V8's code cache, which spares compiling it on every container start.
import { readFileSync } from 'node:fs';
import { Script } from 'node:vm';

const filename = `${__dirname}/planner-code.js`;

function cache(): Buffer | undefined {
  try {
    // V8 does not check that a cache was made by the same build of Node.
    return readFileSync(`${filename}.${process.version}-${process.arch}.cache`);
  } catch {
    return undefined;
  }
}

// Code from a cache cannot import() by itself.
const importModule = (name: string) => (name.startsWith('node:') ? require(name) : import(name));

new Script(readFileSync(filename, 'latin1'), { filename, cachedData: cache() }).runInThisContext()(
  require,
  importModule,
);
