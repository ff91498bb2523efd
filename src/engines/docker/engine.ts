import { applyEdits, modify, type ParseError, parse, printParseErrorCode } from 'jsonc-parser';
import { isObject } from '../../oci/json-value.js';
import { Refusal } from '../../oci/refusal.js';
import { type ConfigFile, dig, type Engine, entriesAt, textAt } from '../engine.js';

function settingsOf({ path, text }: ConfigFile): unknown {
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

export const docker: Engine = {
  name: 'docker',
  program: 'dockerd',
  file: '/etc/docker/daemon.json',
  isDropIn: false,
  reload: 'systemctl reload docker',
  usage: (name) => `docker run --runtime ${name} -e ENTITLED_RUNC_ENTITLEMENTS=network.none IMAGE`,

  read(file) {
    const settings = settingsOf(file);
    const runtimes = entriesAt(settings, 'runtimes').map(([name, entry]) => ({
      name,
      path: textAt(entry, 'path') ?? '',
      ...(entriesAt(entry, 'runtimeArgs').length > 0 && {
        flaw: 'runtimeArgs wraps it in an unquoted script. Remove that key',
      }),
    }));
    return { runtimes, default: textAt(settings, 'default-runtime') };
  },

  add(file, { name, path, makeDefault }) {
    const settings = settingsOf(file);
    let text = file.text.trim() ? file.text : '{}\n';
    if (dig(settings, 'runtimes') === null) text = set(text, ['runtimes'], {});
    if (textAt(settings, 'runtimes', name, 'path') !== path) text = set(text, ['runtimes', name, 'path'], path);
    return makeDefault && dig(settings, 'default-runtime') !== name ? set(text, ['default-runtime'], name) : text;
  },

  remove(file, name, earlierDefault) {
    const settings = settingsOf(file);
    const text = set(
      file.text,
      entriesAt(settings, 'runtimes').length > 1 ? ['runtimes', name] : ['runtimes'],
      undefined,
    );
    return dig(settings, 'default-runtime') === name ? set(text, ['default-runtime'], earlierDefault) : text;
  },
};
