import { runEngine } from '../runtime/main.js';

void runEngine(process.argv.slice(2));
