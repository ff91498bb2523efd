import { Refusal } from '../oci/refusal.js';

/** A wrong command line, as opposed to a refusal of what it asks. It exits 2. */
export class Misuse extends Refusal {}
