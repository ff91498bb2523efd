import { quote, Refusal } from '../../oci/refusal.js';
import { define } from '../entitlement.js';

/** Safe both as a file's name and inside a profile's. */
export function checkProfileName(name: string): string {
  if (/^[A-Za-z0-9][\w.-]{0,99}$/.test(name) && !name.includes('..')) return name;
  throw new Refusal(`${quote(name)} is not a profile's name. Use letters, digits, "-", "_" and ".", and no folder`);
}

export const apparmor = define<string>(
  'string',
  'apparmor.profile',
  (profile, name) => profile.edit({ kind: 'apparmor-file', name }),
  {
    summary: "Also confined by one of the host's AppArmor files",
    guide: {
      purpose: "Use it to apply rules about single files, programs and protocols that the host's administrator wrote.",
      breaks: 'Whatever the file denies fails. Without AppArmor on the host, the container does not start.',
      instead: 'Run "entitle apparmor denials" to see which rule to change.',
    },
    example: 'web-server',
    repeats: 'stack',
    readValue: checkProfileName,
  },
);
