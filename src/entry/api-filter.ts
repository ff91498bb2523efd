import { runFilter } from '../runtime/filter-process.js';

void runFilter();
