import { runSidecarProgram } from '../sidecar/main.js';
import { isStandalone } from '../system/installation.js';
import { logRefusal } from '../wrapper/sidecar-log.js';

void runSidecarProgram(process.argv.slice(isStandalone ? 3 : 2), logRefusal);
