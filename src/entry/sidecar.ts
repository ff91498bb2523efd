import { runFilter } from '../sidecar/life.js';

void runFilter();
