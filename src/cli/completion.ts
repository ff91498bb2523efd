// Completion scripts, made from the commands themselves so that they cannot fall behind.
import { Argument, type Command } from 'commander';
import { addCommand } from './command.js';
import { type OutputOptions, printJson } from './output.js';

/** A shell `case` arm for each command, the deepest first, that sets `choices` to what may follow it. */
function arms(command: Command, path: string[]): string[] {
  const choices = [
    ...command.commands.map((sub) => sub.name()),
    ...command.registeredArguments.flatMap((argument) => argument.argChoices ?? []),
    ...command.options.flatMap((option) => option.long ?? []),
    '--help',
  ];
  const pattern = path.length ? `'${path.join(' ')} '*` : '*';
  const names = path[0] === 'list' ? ' $(entitle list --names 2>/dev/null)' : '';
  return [
    ...command.commands.flatMap((sub) => arms(sub, [...path, sub.name()])),
    `    ${pattern}) choices="${choices.join(' ')}${names}" ;;`,
  ];
}

/** Sets `choices` from `typed`, the words before the cursor. It reads the same in both shells. */
const chooser = (program: Command) => `  case $typed in
    *' -e ' | *' --entitlements ') choices=$(entitle list --names 2>/dev/null) ;;
    *' --format ') choices='text json sarif' ;;
${arms(program, []).join('\n')}
  esac`;

const SCRIPTS = {
  bash: (program: Command) => `_entitle() {
  local choices choice typed="\${COMP_WORDS[*]:1:COMP_CWORD-1} " word=\${COMP_WORDS[COMP_CWORD]}
${chooser(program)}
  local last=\${word##*,}
  COMPREPLY=()
  for choice in $choices; do
    [[ $choice == "$last"* && ($choice != -* || $last == -*) ]] && COMPREPLY+=("\${word%"$last"}$choice")
  done
  [[ \${COMPREPLY[*]} == *= ]] && compopt -o nospace 2>/dev/null
  return 0
}
complete -o default -F _entitle entitle
`,
  zsh: (program: Command) => `#compdef entitle
_entitle() {
  local choices typed="\${words[2,CURRENT-1]} "
${chooser(program)}
  local -a all=(\${=choices})
  compset -P '*,'
  [[ $PREFIX == -* ]] || all=(\${all:#-*})
  compadd -S '' -- \${(M)all:#*=}
  compadd -- \${all:#*=} || _files
}
if [[ $funcstack[1] == _entitle ]]; then _entitle; else compdef _entitle entitle; fi
`,
};

export function addCompletion(program: Command): void {
  addCommand(program, 'completion', 'print a completion script', 'source <(entitle completion bash)')
    .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS, { json }: OutputOptions) => {
      const script = SCRIPTS[shell](program);
      if (json) printJson({ shell, script });
      else process.stdout.write(script);
    });
}
