// Saves the code that V8 compiles for the engine, so that no container start has to.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

const filename = resolve('dist/engine-code.js');
// In pure ASCII, the engine's stub can read it without decoding.
const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
const code = readFileSync(filename, 'utf8').replace(/[\u0080-\uffff]/g, escaped);
writeFileSync(filename, code);

// Every function is compiled now. The flag goes back, since V8 takes a cache only under the flags it was saved with.
setFlagsFromString('--no-lazy');
const script = new Script(code, { filename });
setFlagsFromString('--lazy');
writeFileSync(`${filename}.${process.version}-${process.arch}.cache`, script.createCachedData());
