import { entriesAt, merged, tableAt, textAt } from '../../../core/oci/json-fields.js';
import type { JsonObject } from '../../../core/oci/json-value.js';
import { lastPartOf } from '../../../core/oci/paths.js';
import { Refusal } from '../../../core/oci/refusal.js';
import { parseToml } from '../../../core/policy/toml-file.js';
import type { Root } from '../../../system/config-root.js';
import { exists } from '../../../system/lookup.js';
import { findProgram } from '../../../system/programs.js';
import type { Registered } from '../../../workload/clients/runtimes.js';
import { askEngine } from '../daemons.js';
import { dropIn, type Ours, withoutRuntime, withRuntime } from '../drop-in.js';
import { cannotWrap, type Engine, runtimeClassFor } from '../engine.js';

const FOLDER = '/etc/crio/crio.conf.d';
const FILE = `${FOLDER}/90-entitled-runc.conf`;

/** Where CRI-O's own packages keep conmon, runc and crun. */
const OWN_PROGRAMS = '/usr/libexec/crio';

const sectionOf = (document: JsonObject) => tableAt(document, 'crio', 'runtime');

/** A later file's handler replaces an earlier one of that name whole. */
function settingsIn(root: Root): JsonObject {
  const sections = [root.at('/etc/crio/crio.conf'), ...root.files(root.at(FOLDER))].map((file) =>
    sectionOf(root.toml(file)),
  );
  const runtimes = Object.fromEntries(sections.flatMap((section) => entriesAt(section, 'runtimes')));
  return { ...sections.reduce(merged, {}), runtimes };
}

function programIn(root: Root, name: string): string | undefined {
  return exists(root.at(`${OWN_PROGRAMS}/${name}`)) ? root.at(`${OWN_PROGRAMS}/${name}`) : findProgram(name);
}

/** CRI-O's built-in default is crun, and was runc before version 1.31. */
function modelIn(root: Root, model?: string): { name: string; table: JsonObject } {
  const runtimes = tableAt(settingsIn(root), 'runtimes');
  const name = model ?? (runtimes.crun || (!runtimes.runc && programIn(root, 'crun')) ? 'crun' : 'runc');
  return { name, table: tableAt(runtimes, name) };
}

function registeredIn(settings: JsonObject): Registered {
  const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
    name,
    path: textAt(entry, 'runtime_path') ?? '',
    ...(!(textAt(entry, 'monitor_path') || textAt(settings, 'conmon') || findProgram('conmon')) && {
      flaw: 'it has no monitor_path and conmon is not on PATH, so CRI-O would not start. Install conmon, then install again',
    }),
  }));
  return { runtimes, default: textAt(settings, 'default_runtime') };
}

function oursIn(root: Root): Ours {
  const section = sectionOf(root.toml(root.at(FILE)));
  return { runtimes: tableAt(section, 'runtimes'), default: textAt(section, 'default_runtime') };
}

const written = (root: Root, ours: Ours) =>
  dropIn(root.at(FILE), ours, { crio: { runtime: { default_runtime: ours.default, runtimes: ours.runtimes } } });

export const crio: Engine = {
  name: 'crio',
  isInstalled: () => Boolean(findProgram('crio')),
  reload: 'systemctl restart crio',
  usage: runtimeClassFor,

  read: (root) => registeredIn(settingsIn(root)),

  programOf(root, model) {
    const { name, table } = modelIn(root, model);
    if (textAt(table, 'runtime_type') === 'vm') throw cannotWrap(name, 'it is a shim of its own');
    return textAt(table, 'runtime_path') || (programIn(root, name) ?? name);
  },

  add(root, wanted) {
    const ours = oursIn(root);
    const { table: model } = modelIn(root, wanted.model);
    // These would have CRI-O run another program than the launcher.
    const {
      inherit_default_runtime: _,
      platform_runtime_paths: __,
      ...inherited
    } = model.runtime_type === 'vm' ? {} : model;
    const monitor =
      textAt(inherited, 'monitor_path') || textAt(settingsIn(root), 'conmon') || programIn(root, 'conmon');
    if (!monitor) {
      throw new Refusal(
        `cannot find conmon, and CRI-O does not start with a handler that lacks it. Set monitor_path in its default handler, and install again`,
      );
    }
    // Running containers have their state in the root that the handler had before.
    const state = textAt(ours.runtimes, wanted.name, 'runtime_root') || textAt(inherited, 'runtime_root');
    const entry = {
      ...inherited,
      runtime_path: wanted.path,
      runtime_type: textAt(inherited, 'runtime_type') || 'oci',
      runtime_root: state || `/run/${lastPartOf(wanted.runtime).includes('crun') ? 'crun' : 'runc'}`,
      monitor_path: monitor,
    };
    return written(root, withRuntime(ours, wanted, entry));
  },

  remove: (root, name, earlierDefault) => written(root, withoutRuntime(oursIn(root), name, earlierDefault)),

  async running() {
    const text = await askEngine(['crio', 'status', 'config']);
    return text === undefined ? undefined : registeredIn(sectionOf(parseToml(text, "CRI-O's status")));
  },
};
