// What kinds of program need later than any short trial lasts. This is knowledge of programs, and never of images.
import { caps } from '../core/edits/process/capability-names.js';
import { isWithin } from '../core/oci/paths.js';
import type { Use } from '../evidence/use.js';

export interface ProgramKind {
  /** As in "sshd is a login server". */
  kind: string;
  /** The names of its processes. */
  programs: RegExp;
  /** The ports by which it is known under any other name. */
  ports?: string[];
  /** What it does later, and so needs these for. */
  reason: string;
  /** It needs them only where it runs as root. */
  capabilities: string[];
  /** The folders that it writes to, where the image has them. */
  folders?: string[];
  /** It runs commands that people choose, which no reading of the image can foresee. */
  runsCommands?: true;
  /** It runs programs as any of the image's users, whose folders then count as its own. */
  servesAllUsers?: true;
  /** Its own tools are setuid or setgid programs. */
  gainsPrivileges?: true;
  /** It is managed by `docker exec` of a client that keeps its login in the home folder. */
  usesHome?: true;
}

export const PROGRAM_KINDS: ProgramKind[] = [
  {
    kind: 'a login server',
    programs: /^(?:sshd(?:-session|-auth)?|dropbear|(?:in\.)?telnetd|login|xrdp-sesman)$/,
    reason: "it changes user and root at each login, hands over a terminal and logs that to the kernel's audit log",
    capabilities: caps('SETUID SETGID SYS_CHROOT CHOWN FOWNER DAC_OVERRIDE KILL AUDIT_WRITE'),
    ports: ['22/tcp', '23/tcp'],
    folders: ['/var/log'],
    runsCommands: true,
    servesAllUsers: true,
  },
  {
    kind: 'a file server',
    programs: /^(?:vsftpd|proftpd|pure-ftpd|smbd|rsync|afpd|netatalk)$/,
    reason: 'it changes user and root for each client, and sends data from a low port',
    capabilities: caps('SETUID SETGID SYS_CHROOT CHOWN FOWNER DAC_OVERRIDE KILL AUDIT_WRITE NET_BIND_SERVICE'),
    ports: ['21/tcp', '445/tcp'],
    folders: ['/var/log', '/var/lib/samba', '/var/cache/samba'],
    servesAllUsers: true,
  },
  {
    kind: 'a mail server',
    programs: /^(?:master|postfix|qmgr|pickup|exim4?|dovecot|sendmail(?:-mta)?|smtpd|opendkim)$/,
    reason: "it changes user and root for each message, and delivers into other users' files",
    capabilities: caps('SETUID SETGID SYS_CHROOT CHOWN FOWNER DAC_OVERRIDE KILL FSETID'),
    folders: ['/var/log', '/var/spool', '/var/mail', '/var/lib/postfix', '/var/lib/dovecot'],
    servesAllUsers: true,
    gainsPrivileges: true,
  },
  {
    kind: 'a scheduler',
    programs: /^(?:cron|crond|anacron|atd|fcron|supercronic|yacron|logrotate)$/,
    reason: 'it runs each job as its own user, and jobs such as logrotate replace and signal what belongs to others',
    capabilities: caps('SETUID SETGID CHOWN FOWNER DAC_OVERRIDE KILL AUDIT_WRITE'),
    folders: ['/var/log', '/var/spool', '/var/lib/logrotate', '/var/mail'],
    runsCommands: true,
    servesAllUsers: true,
  },
  {
    kind: 'a supervisor',
    programs:
      /^(?:supervisord|s6-svscan|s6-supervise|runsvdir|runsv|svscan|monit|circusd|my_init|openrc-init|systemd|x?inetd)$/,
    reason: 'it starts its programs again as their own users, and signals them',
    capabilities: caps('SETUID SETGID KILL'),
    servesAllUsers: true,
  },
  {
    kind: 'a server with workers',
    programs: /^(?:nginx|openresty|apache2|httpd|php-fpm.*|lighttpd|uwsgi|gunicorn|haproxy|squid|unitd)$/,
    reason: 'a reload starts new workers as their own user, hands them their files and signals the old ones',
    capabilities: caps('SETUID SETGID CHOWN DAC_OVERRIDE KILL'),
  },
  {
    kind: 'a server with a command-line client',
    programs: /^(?:vault|bao|consul|nomad|boundary|minio|influxd|step-ca|argocd.*)$/,
    reason: 'its client keeps its login in the home folder',
    capabilities: [],
    usesHome: true,
  },
  {
    kind: 'a program that changes user',
    programs: /^(?:sudo|su|doas|runuser|gosu|su-exec|setpriv|chpst|s6-setuidgid)$/,
    reason: 'it changes its groups and then its user',
    capabilities: caps('SETUID SETGID'),
  },
  {
    kind: 'a program that gives users root',
    programs: /^(?:sudo|doas)$/,
    reason: 'it reads rules that only root may, hands over a terminal and logs each command',
    capabilities: caps('CHOWN FOWNER DAC_OVERRIDE AUDIT_WRITE'),
  },
];

/** Kinds that later run or load what they have written, by the names of their processes. */
const MAKERS: [programs: RegExp, kind: string, inJobsOnly?: true][] = [
  [
    /^(?:g?make|cmake|ninja|[gc]\+\+|g?cc|clang.*|cargo|rustc|go|gradlew?|mvnw?|bazel|npm|npx|yarn|pnpm|pip\d?|uv|poetry|bundle|composer)(?: |$)/,
    'a build tool',
    true,
  ],
  [
    /^(?:gitlab-runner|Runner\.Listener|act_runner|forgejo-runner|buildkitd|buildkite-agent|woodpecker-agen|drone-runner.*)$/,
    'a build tool',
  ],
  [/^(?:jupyter.*|marimo|rserver|code-server|openvscode-serv)$/, 'a notebook or an editor'],
  [/^(?:java|dotnet|mono(?:-sgen)?)$/, 'a runtime that unpacks libraries'],
  [/^(?:grafana(?:-server)?|mattermost|terraform|tofu|atlantis|hass|node-red|n8n|steampipe)$/, 'a plugin host'],
];

/** As in "java is a runtime that unpacks libraries". A service that was started by a build tool does not go on building. */
export const makerKindOf = (program: string, isJob: boolean) =>
  MAKERS.find(([programs, , inJobsOnly]) => programs.test(program) && (isJob || !inJobsOnly))?.[1];

export const kindsOf = (program: string) => PROGRAM_KINDS.filter(({ programs }) => programs.test(program));

export const SUDO_CAPABILITIES = kindsOf('sudo').flatMap(({ capabilities }) => capabilities);

/** These move an upload out of /tmp, and copy it where they cannot rename it. Apache and LiteSpeed run PHP themselves. */
const COPIERS = /^(?:(?:ls)?php.*|apache2|httpd|nginx|openresty)$/;

type ByProgram = Use & { program?: string };

/** What programs try as a matter of course. */
const HARMLESS: [isIt: (use: ByProgram) => boolean, why: string][] = [
  [({ kind, subject }) => kind === 'call' && subject.startsWith('io_uring'), 'programs fall back to ordinary calls'],
  [
    ({ kind, subject }) =>
      kind === 'call' && /^(?:keyctl|add_key|request_key|userfaultfd|personality|memfd_create)$/.test(subject),
    'programs usually go on without it',
  ],
  [
    (use) => use.kind === 'privilege' && use.capability === 'CAP_NET_RAW' && /(?<!ar)ping[^/]*$/.test(use.subject),
    'ping can use an ICMP socket, which needs no privilege',
  ],
  [(use) => use.kind === 'write' && Boolean(use.access?.path.includes('/__pycache__')), 'Python only caches there'],
  [
    (use) => COPIERS.test(use.program ?? '') && use.kind === 'write' && isWithin(use.access?.from ?? '', '/tmp'),
    'this program copies a file that it cannot rename',
  ],
];

export const whyHarmless = (use: ByProgram) => HARMLESS.find(([isIt]) => isIt(use))?.[1];

/** A program that lacks the first of these has not yet come to the others. */
export const GO_TOGETHER: string[][] = [caps('SETGID SETUID'), caps('CHOWN FOWNER DAC_OVERRIDE')];
