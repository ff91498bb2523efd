import { allowingExec, type Line } from './rule.js';

export interface Profile {
  name: string;
  text: string;
}

function renderLine({ effect, rule, from }: Line, complain: boolean): string {
  // A plain `deny` is not logged, and holds even in complain mode.
  const prefix = { allow: '', audit: 'audit ', deny: complain ? 'audit ' : 'audit deny ' }[effect];
  const text = prefix === 'audit deny ' ? rule : allowingExec(rule);
  // `entitle apparmor denials` reads the comment back.
  const comment = from ? ` # ${from.replace(/[^\w.=:/-]/g, '?')}` : '';
  return `  ${prefix}${text},${comment}`;
}

export function renderProfile(name: string, lines: readonly Line[], complain = false): Profile {
  const flags = ['attach_disconnected', 'mediate_deleted', ...(complain ? ['complain'] : [])];
  const usesVariables = lines.some(({ rule }) => /@\{(?!profile_name\})/.test(rule));
  const text = [
    // Under an older ABI the kernel loads network rules and does not enforce them.
    'abi <abi/3.0>,',
    ...(usesVariables ? ['include <tunables/global>'] : []),
    '',
    `profile "${name}" flags=(${flags.join(', ')}) {`,
    ...new Set(lines.map((line) => renderLine(line, complain))),
    '}',
    '',
  ];
  return { name, text: text.join('\n') };
}
