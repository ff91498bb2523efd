// BuildKit in dockerd runs each step with the program that a variable of the daemon's names, whatever the default runtime.
import { lastPartOf } from '../../../core/oci/paths.js';
import { Refusal } from '../../../core/oci/refusal.js';
import { Root } from '../../../system/config-root.js';
import { exists } from '../../../system/lookup.js';
import { kernelText } from '../../../system/proc.js';
import type { Registered } from '../../../workload/clients/runtimes.js';
import { daemonsOf, majorVersionOf } from '../daemons.js';
import type { Engine } from '../engine.js';

const VARIABLE = 'DOCKER_BUILDKIT_RUNC_COMMAND';
const DROP_IN = '/etc/systemd/system/docker.service.d/90-entitled-runc.conf';

const registered = (path?: string): Registered => ({ runtimes: path ? [{ name: lastPartOf(path), path }] : [] });

export const dockerBuilds: Engine = {
  name: 'docker-builds',
  words: 'docker --builds',
  isInstalled: () => false,
  reload: 'systemctl daemon-reload && systemctl restart docker',
  usage: () => 'docker build, whose RUN steps then keep to the policy',

  read(root) {
    const quoted = new RegExp(`^Environment="${VARIABLE}=(.*)"$`, 'm').exec(root.text(root.at(DROP_IN)))?.[1];
    return registered(quoted?.replace(/\\(.)|%(%)/g, '$1$2'));
  },

  programOf: () => 'runc',

  add(root, { path, makeDefault }) {
    if (makeDefault) throw new Refusal('every build uses the one runtime for builds. Leave out --default');
    const quoted = path.replace(/["\\]/g, '\\$&').replaceAll('%', '%%');
    const text = `# Written by "entitle install docker --builds".\n[Service]\nEnvironment="${VARIABLE}=${quoted}"\n`;
    return [{ path: root.at(DROP_IN), text, isOurs: true }];
  },

  remove: (root) => [{ path: root.at(DROP_IN), text: '', isOurs: true }],

  async ownView() {
    const now = this.read(new Root());
    if (((await majorVersionOf('dockerd')) ?? 25) < 25) {
      return { ...now, obstacle: `dockerd ignores ${VARIABLE} before version 25. Upgrade Docker` };
    }
    const isLoaded = (await this.running?.())?.runtimes[0]?.path === now.runtimes[0]?.path;
    if (exists('/run/systemd/system') || isLoaded) return now;
    const setting = `${VARIABLE}=${now.runtimes[0]?.path}`;
    return {
      ...now,
      obstacle: `systemd does not run here, and only it reads ${DROP_IN}. Start dockerd with ${setting}`,
    };
  },

  async running() {
    const [daemon] = daemonsOf('dockerd');
    const variables = daemon ? kernelText(`/proc/${daemon.pid}/environ`) : '';
    return variables ? registered(new RegExp(`(?:^|\0)${VARIABLE}=([^\0]*)`).exec(variables)?.[1]) : undefined;
  },
};
