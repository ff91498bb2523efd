import type { Entitlement } from '../entitlement.js';
import { apparmor } from './apparmor.js';
import { debug } from './debug.js';
import { egress } from './egress.js';
import { engineApi } from './engine-api.js';
import { host } from './host.js';
import { network } from './network.js';
import { resources } from './resources.js';
import { security } from './security.js';

/** The int and string ones have no value yet: see `withValue`. */
export const BUILT_INS: readonly Entitlement[] = [
  network,
  egress,
  security,
  host,
  debug,
  resources,
  apparmor,
  engineApi,
].flat();
