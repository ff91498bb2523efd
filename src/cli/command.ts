import type { Command } from 'commander';

/** Adds a command with what each has: a summary, `--json`, and examples in its help. */
export function addCommand(parent: Command, name: string, summary: string, ...examples: string[]): Command {
  return parent
    .command(name)
    .description(summary)
    .option('--json', 'print the result as JSON')
    .addHelpText('after', `\nExample:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

/** For an option that may be repeated. */
export const joined = (value: string, earlier?: string) => (earlier === undefined ? value : `${earlier},${value}`);
