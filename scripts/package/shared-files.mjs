// What goes below share/ on every processor: the manual, its man pages, the shells' completions and the watcher's unit.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { importSource } from '../validators.mjs';

const entitle = async (...args) =>
  (await execa('bin/entitle', args, { env: { ENTITLED_RUNC_NODE: process.execPath } })).stdout;

const escaped = (text) =>
  text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replaceAll('…', '...').replace(/^[.']/gm, '\\&$&');

const page = (name, version, summary, sections) =>
  [
    `.TH ${name.toUpperCase()} 1 "" "entitled-runc ${version}"`,
    '.nh\n.ad l',
    `.SH NAME\n${name} \\- ${summary}`,
    ...Object.entries({ ...sections, 'SEE ALSO': 'The whole manual is in /usr/share/doc/entitled\\-runc.' }).map(
      ([title, text]) => `.SH ${title}\n${text}`,
    ),
    '',
  ].join('\n');

/** Commander's help, whose tables have an entry at each line that starts with two spaces. */
function fromHelp(help) {
  const paragraphs = help.split(/\n\n+/).map((paragraph) => {
    const [first, ...entries] = paragraph.split(/\n {2}(?=\S)/);
    const items = entries.map((entry) => {
      const [term, ...words] = escaped(entry).split(/\s{2,}/);
      return words.length ? `.TP\n.B ${term}\n${words.join(' ')}` : `.IP\n${term}`;
    });
    return ['.PP', escaped(first), ...items].join('\n');
  });
  return paragraphs.join('\n');
}

async function manPages(version) {
  const overview = await entitle('--help');
  const names = [
    ...overview
      .split('Commands:')[1]
      .split('\n\n')[0]
      .matchAll(/^ {2}([a-z]+)/gm),
  ].map(([, name]) => name);
  const commands = [];
  for (const name of names.filter((one) => one !== 'help'))
    commands.push(`.SS ${name}\n${fromHelp(await entitle(name, '--help'))}`);
  return {
    entitle: page('entitle', version, 'find, explain and set up the entitlements of containers', {
      DESCRIPTION: fromHelp(overview),
      COMMANDS: commands.join('\n'),
    }),
    'entitled-runc': page('entitled-runc', version, 'a runc that secures a container by the entitlements it names', {
      DESCRIPTION:
        escaped(`entitled-runc takes the same arguments as runc. It reads the annotation io.entitled-runc.entitlements from a
container's config.json, rewrites that file, and runs the real runc. Engines call it once "entitle install" has registered it.`),
      FILES:
        '.TP\n.B /etc/entitled\\-runc/policy.toml\nThe grants that containers may ask for, and the entitlements that all of them get.',
    }),
  };
}

async function serviceUnit() {
  const { watchUnit, PACKAGE_HOME } = await importSource('src/admin/engines/install/watch-unit.ts');
  return watchUnit(PACKAGE_HOME);
}

export async function writeShared(folder, version) {
  const pages = Object.entries(await manPages(version)).map(([name, text]) => [
    `man/man1/${name}.1.gz`,
    gzipSync(text, { level: 9 }),
  ]);
  const files = {
    ...Object.fromEntries(pages),
    'bash-completion/completions/entitle': `${await entitle('completion', 'bash')}\n`,
    'systemd/entitle-watch.service': await serviceUnit(),
    'zsh/vendor-completions/_entitle': `${await entitle('completion', 'zsh')}\n`,
  };
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    writeFileSync(`${folder}/${path}`, content);
  }
  for (const name of ['README.md', 'SECURITY.md', 'docs', 'examples'])
    cpSync(name, `${folder}/doc/entitled-runc/${name}`, { recursive: true });
}
