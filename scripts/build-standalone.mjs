// Builds release/, the standalone build for this machine.
import { fileURLToPath } from 'node:url';
import { buildStandalone } from './standalone.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
process.umask(0o022);
await buildStandalone('release');
