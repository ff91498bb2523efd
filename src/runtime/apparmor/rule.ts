import { checkAppArmorRule } from '../../core/edits/apparmor-rules.js';
import type { AppArmorRule } from '../../core/edits/edit.js';

/** One line of a profile, and the entitlement to name when it stops something. */
export interface Line {
  effect: 'allow' | 'audit' | 'deny';
  /** The rule without its effect, from our own text or from checked values only. */
  rule: string;
  from?: string;
}

export const allow = (rule: string): Line => ({ effect: 'allow', rule });
export const deny = (rule: string, from?: string): Line => ({ effect: 'deny', rule, from });

export const capability = (name: string) => `capability ${name.replace('CAP_', '').toLowerCase()}`;

/** AppArmor wants an execution mode where it allows, and none where it denies. */
export const allowingExec = (rule: string) => rule.replace(/(" [rwlkm]*)x([rwlkm]*)$/, '$1$2ix');

export function toLine(unchecked: AppArmorRule, from: string): Line {
  const { effect, ...rule } = checkAppArmorRule(unchecked);
  if ('capability' in rule) return { effect, rule: capability(rule.capability), from };
  if ('network' in rule) return { effect, rule: `network ${rule.network}`, from };
  return { effect, rule: `"${rule.file}" ${rule.access}`, from };
}
