import { homedir } from 'node:os';
import { execa } from 'execa';
import { applyEdits, modify, type ParseError, parse, printParseErrorCode } from 'jsonc-parser';
import { dig, entriesAt, listAt, tableAt, textAt } from '../../../core/oci/json-fields.js';
import { isObject, type JsonObject } from '../../../core/oci/json-value.js';
import { Refusal } from '../../../core/oci/refusal.js';
import type { FileText, Root } from '../../../system/config-root.js';
import { findProgram } from '../../../system/programs.js';
import type { Registration } from '../../../workload/clients/runtimes.js';
import { askEngine, callEngine } from '../daemons.js';
import { cannotWrap, type Engine } from '../engine.js';
import { checkTarget, isOwnDaemon, targetDaemon, usualFile } from './target.js';

function settingsOf({ path, text }: FileText): unknown {
  const errors: ParseError[] = [];
  const settings = parse(text, errors, { allowEmptyContent: true }) ?? {};
  const [error] = errors;
  if (error) {
    const line = text.slice(0, error.offset).split('\n').length;
    throw new Refusal(`${path}, line ${line}: not valid JSON (${printParseErrorCode(error.error)}). Correct it there`);
  }
  if (isObject(settings) && isObject(settings.runtimes ?? {})) return settings;
  throw new Refusal(`${path} and its "runtimes" must be JSON objects. Correct that`);
}

/** Edits the text in place, so that the rest of it stays as it was written. */
function set(text: string, path: string[], value: unknown): string {
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';
  const formattingOptions = { insertSpaces: !indent.includes('\t'), tabSize: indent.length };
  return applyEdits(text, modify(text, path, value, { formattingOptions }));
}

/** dockerd's own flags count as much as its file, and may name another file. */
const daemonIn = (root: Root) => (root.prefix ? undefined : targetDaemon());

function fileIn(root: Root): FileText {
  const path = root.at(
    daemonIn(root)?.value('--config-file') ?? (root.prefix ? '/etc/docker/daemon.json' : usualFile()),
  );
  return { path, text: root.text(path) };
}

function runtimesIn(runtimes: JsonObject): Registration[] {
  return Object.entries(runtimes).map(([name, entry]) => ({
    name,
    path: textAt(entry, 'path') ?? '',
    ...(listAt(entry, 'runtimeArgs')?.length && {
      flaw: 'runtimeArgs wraps it in an unquoted script. Remove that key',
    }),
  }));
}

/** dockerd does not start when one setting is both a flag and a key of its file. */
function refuseFlag(root: Root, flag: string, key: string): void {
  if (!daemonIn(root)?.has(flag)) return;
  throw new Refusal(
    `dockerd runs with ${flag}, and would not start with "${key}" in its file as well. Move that setting into ${fileIn(root).path}, and restart dockerd`,
  );
}

export const docker: Engine = {
  name: 'docker',
  isInstalled: () => Boolean(findProgram('dockerd')),
  get reload() {
    return `systemctl ${isOwnDaemon() ? '--user ' : ''}reload docker`;
  },
  plainRuntime: 'runc',
  ownFolder: (root) => (!root.prefix && isOwnDaemon() ? `${homedir()}/.local/libexec/entitled-runc` : undefined),
  checkTarget,
  usage: (name) => `docker run --runtime ${name} -e ENTITLED_RUNC_ENTITLEMENTS=network.none IMAGE`,

  read(root) {
    const settings = settingsOf(fileIn(root));
    return {
      runtimes: runtimesIn(tableAt(settings, 'runtimes')),
      default: textAt(settings, 'default-runtime') ?? daemonIn(root)?.value('--default-runtime'),
    };
  },

  programOf(root, model = 'runc') {
    const entry = tableAt(settingsOf(fileIn(root)), 'runtimes', model);
    if (/^(?:runc|io\.containerd\.runc\.v2)$/.test(model)) return 'runc';
    const path = textAt(entry, 'path');
    if (path && !listAt(entry, 'runtimeArgs')?.length) return path;
    throw cannotWrap(model, path ? 'it has runtimeArgs' : 'it is a shim of its own');
  },

  add(root, { name, path, makeDefault }) {
    refuseFlag(root, '--add-runtime', 'runtimes');
    if (makeDefault) refuseFlag(root, '--default-runtime', 'default-runtime');
    const file = fileIn(root);
    const settings = settingsOf(file);
    let text = file.text.trim() ? file.text : '{}\n';
    if (dig(settings, 'runtimes') === null) text = set(text, ['runtimes'], {});
    if (textAt(settings, 'runtimes', name, 'path') !== path) text = set(text, ['runtimes', name, 'path'], path);
    if (makeDefault && dig(settings, 'default-runtime') !== name) text = set(text, ['default-runtime'], name);
    return [{ ...file, text }];
  },

  // On a reload, dockerd keeps its runtimes and its default one when their keys are merely gone.
  remove(root, name, earlierDefault = 'runc') {
    const file = fileIn(root);
    const settings = settingsOf(file);
    if (!dig(settings, 'runtimes', name)) return [];
    const isLast = entriesAt(settings, 'runtimes').length < 2;
    let text = set(file.text, isLast ? ['runtimes'] : ['runtimes', name], isLast ? {} : undefined);
    if (dig(settings, 'default-runtime') === name) text = set(text, ['default-runtime'], earlierDefault);
    return [{ ...file, text }];
  },

  async running() {
    const info = JSON.parse((await askEngine(['docker', 'info', '--format', '{{json .}}'])) ?? '{}');
    const runtime = textAt(info, 'DefaultRuntime');
    return runtime ? { runtimes: runtimesIn(tableAt(info, 'Runtimes')), default: runtime } : undefined;
  },

  async run(runtime, { name, rootfs, variable, command }) {
    const archive = await execa('tar', ['-C', rootfs, '-c', '.'], { encoding: 'buffer' });
    const imported = await callEngine(['docker', 'import', '-', name], archive.stdout);
    if (imported.exitCode !== 0) return imported;
    const flags = ['--rm', '--network=none', '--user=65534', `--runtime=${runtime.name}`, '-e', variable];
    const ended = await callEngine(['docker', 'run', ...flags, name, ...command]);
    await callEngine(['docker', 'rmi', name]);
    return ended;
  },
};
