import { quote, Refusal } from '../oci/refusal.js';
import type { AppArmorRule } from './edit.js';
import { knownCapability } from './process/capability-names.js';

/** A path or glob that stays one token between double quotes in a profile. */
export function checkGlob(glob: string): string {
  const refuse = (why: string) => new Refusal(`the path ${quote(glob)} ${why}`);
  if (!/^(?:\/|@\{\w+\})/.test(glob)) throw refuse('must start with "/" or a variable such as @{PROC}');
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
  if (/["\\\x00-\x1f\x7f]/.test(glob)) {
    throw refuse('holds a quote, a backslash or a control character. Write "?" for it');
  }
  let depth = 0;
  for (const character of glob.replace(/\[[^[\]]+\]/g, '')) {
    if (character === '{') depth++;
    if (character === '}') depth--;
    if (depth < 0 || character === '[' || character === ']') throw refuse('has an unmatched bracket. Close it');
  }
  if (depth) throw refuse('has an unmatched bracket. Close it');
  return glob;
}

export function checkAppArmorRule(rule: AppArmorRule): AppArmorRule {
  const { effect } = rule;
  if (effect !== 'deny' && effect !== 'audit') throw new Refusal('an AppArmor rule\'s effect is "deny" or "audit"');
  if ('capability' in rule) return { effect, capability: knownCapability(rule.capability) };
  if ('network' in rule) {
    if (/^[a-z][a-z0-9_]*(?: [a-z]+)?$/.test(rule.network)) return { effect, network: rule.network };
    throw new Refusal(
      `${quote(rule.network)} is not an AppArmor network rule. Write a family, a type or both: "inet raw"`,
    );
  }
  if (/^[rwlkmx]+$/.test(rule.access)) return { effect, file: checkGlob(rule.file), access: rule.access };
  throw new Refusal(`${quote(rule.access)} is not an AppArmor file access. Use the letters r, w, l, k, m and x`);
}
