import { runPlanner } from './run-planner.js';

void runPlanner(process.argv.slice(2));
