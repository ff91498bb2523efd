import { runSidecar } from '../sidecar/life.js';
import { logRefusal } from '../wrapper/sidecar-log.js';

void runSidecar(logRefusal);
