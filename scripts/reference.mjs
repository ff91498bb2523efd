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
const withNamesAsCode = (text) =>
  text.replace(/\b(?:network|security|host|resources|engine)\.[a-z.-]*[a-z](?:=\w+)?|--[a-z=-]+/g, '`$&`');
const section = ({ example, aliases, guide, does }) =>
  [
    `### \`${example}\``,
    withNamesAsCode(guide.purpose) + aliases.map((alias) => ` It is also spelt \`${alias}\`.`).join(''),
    withNamesAsCode(`${guide.breaks} ${guide.instead}`),
    `Its exact edits:\n\n${does.map((text) => `- ${text}`).join('\n')}`,
  ].join('\n\n');

console.log(`# Entitlements

<!-- Generated from the catalogue by "npm run docs". -->

A restriction is free to all. A grant needs the [policy](policy.md)'s \`allow\`. A value shown here is an example.
[Requests](requests.md) says how to ask for them and how they combine.

| Entitlement | Kind | In short |
|---|---|---|
${entitlements.map(row).join('\n')}

## What each one does

Each entry says what it is for, then what breaks under it and what to use then, and last exactly what it changes in a spec.

${entitlements.map(section).join('\n\n')}`);
