import { runEngine } from '../wrapper/main.js';

void runEngine(process.argv.slice(2));
