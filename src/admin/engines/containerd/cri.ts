// The runtimes that the running containerd has loaded.
import { dig, entriesAt, textAt } from '../../../core/oci/json-fields.js';
import { parseJson } from '../../../core/oci/json-read.js';
import { loadedConfiguration } from '../../../workload/clients/cri.js';
import type { Registered } from '../../../workload/clients/runtimes.js';

export async function loadedByCri(socket: string): Promise<Registered | undefined> {
  const text = await loadedConfiguration(socket).catch(() => undefined);
  if (text === undefined) return undefined;
  if (text === null)
    return {
      runtimes: [],
      obstacle: "containerd runs, but its CRI plugin does not. Look for the cause in containerd's log",
    };
  const settings = dig(parseJson(text), 'containerd');
  const runtimes = entriesAt(settings, 'runtimes').map(([name, handler]) => ({
    name,
    path: textAt(handler, 'options', 'BinaryName') ?? '',
  }));
  return { runtimes, default: textAt(settings, 'defaultRuntimeName') };
}
