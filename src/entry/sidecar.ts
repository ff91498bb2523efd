import { runSidecarProgram } from '../runtime/sidecar/main.js';
import { logRefusal } from '../runtime/wrapper/sidecar-log.js';
import { isStandalone } from '../system/installation.js';

void runSidecarProgram(process.argv.slice(isStandalone ? 3 : 2), logRefusal);
