// Prints docs/entitlements.md, from the catalogue as the built `entitle` lists it.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { must, PROJECT } from '../integration/harness/programs.mjs';

// An empty policy, so that this host's own entries stay out.
const folder = mkdtempSync(`${tmpdir()}/entitled-runc-docs-`);
writeFileSync(`${folder}/policy.toml`, '', { mode: 0o600 });
const listing = await must([`${PROJECT}/bin/entitle`, 'list', '--json'], {
  env: { ENTITLED_RUNC_POLICY: `${folder}/policy.toml` },
});
rmSync(folder, { recursive: true });
const { entitlements } = JSON.parse(listing);

const row = ({ example, kind, summary }) => `| \`${example}\` | ${kind} | ${summary} |`;
const section = ({ example, aliases, does }) =>
  [
    `### \`${example}\`\n`,
    ...aliases.map((alias) => `Also spelt \`${alias}\`.\n`),
    ...does.map((text) => `- ${text}`),
  ].join('\n');

console.log(`# Entitlements

<!-- Generated from the catalogue by "npm run docs". -->

A restriction is free to all. A grant needs the [policy](policy.md)'s \`allow\`. A value shown here is an example.
[Requests](requests.md) says how to ask for them and how they combine.

| Entitlement | Kind | In short |
|---|---|---|
${entitlements.map(row).join('\n')}

## What each one does

${entitlements.map(section).join('\n\n')}`);
