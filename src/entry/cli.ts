import { runCli } from '../cli/main.js';

void runCli(process.argv.slice(2));
