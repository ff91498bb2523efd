import { boolean, string, strings } from '../../core/oci/schema.js';
import { table } from '../../core/policy/schema.js';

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
