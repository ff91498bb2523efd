import { boolean, string, strings } from '../oci/schema.js';
import { table } from '../policy/schema.js';

/** The format of genuinetools/bane. */
export const baneSchema = table({
  Name: string,
  Filesystem: table({
    ReadOnlyPaths: strings,
    LogOnWritePaths: strings,
    WritablePaths: strings,
    AllowExec: strings,
    DenyExec: strings,
  }),
  Capabilities: table({ Allow: strings, Deny: strings }),
  Network: table({ Raw: boolean, Packet: boolean, Protocols: strings }),
});
