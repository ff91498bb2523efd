import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { parse, stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { settingsOf } from '../../src/runtime/launcher.js';
import { makeBundle } from '../harness/bundle.mjs';
import { CONTAINERS, needing } from '../harness/needs.mjs';
import { ENTITLE, must, run, standIn } from '../harness/programs.mjs';
import { scratch } from '../harness/scratch.mjs';

const FILES = {
  docker: 'etc/docker/daemon.json',
  containerd: 'etc/containerd/config.toml',
  podman: 'etc/containers/containers.conf.d/90-entitled-runc.conf',
  crio: 'etc/crio/crio.conf.d/90-entitled-runc.conf',
};

function rootWith(engine, content, more = {}) {
  const prefix = scratch({ ...(content !== undefined && { [FILES[engine]]: content }), ...more });
  const entitle = (command, ...flags) => run([ENTITLE, command, engine, '--prefix', prefix, ...flags]);
  const file = `${prefix}/${FILES[engine]}`;
  return {
    prefix,
    file,
    entitle,
    text: () => readFileSync(file, 'utf8'),
    launcher: `${prefix}/usr/local/libexec/entitled-runc/${engine}/entitled-runc`,
  };
}

const PROGRAM = '#!/bin/sh\n';
const CRI = 'plugins."io.containerd.grpc.v1.cri".containerd';
const wrapped = (launcher) => settingsOf(launcher).runtime;

const cri = (plugin) => `# ours to keep
[plugins.${plugin}.containerd]
  default_runtime_name = "runc" # and this
[plugins.${plugin}.containerd.runtimes.runc.options]
  SystemdCgroup = true
`;

needing(CONTAINERS, 'debian-13')('entitle install', () => {
  test.each([
    [
      'docker',
      '{\n    "default-runtime": "other",\n    "runtimes": {\n        "other": {\n            "path": "runc"\n        }\n    },\n    "big": 18446744073709551615\n}\n',
    ],
    ['containerd', `version = 2\n${cri('"io.containerd.grpc.v1.cri"')}`],
    ['containerd', `version = 3\r\n${cri("'io.containerd.cri.v1.runtime'").replaceAll('\n', '\r\n')}`],
    ['containerd', 'root = "/x"\n'],
  ])(
    'merges into the file of %s, keeps a backup, changes nothing the second time, and undoes it all',
    async (engine, original) => {
      const { entitle, file, text, launcher } = rootWith(engine, original);
      const dry = await entitle('install', '--default', '--dry-run');
      expect(dry.stdout).toMatch(new RegExp(`^\\+.*"${launcher}"`, 'm'));
      expect([text(), existsSync(launcher)]).toEqual([original, false]);

      expect((await entitle('install', '--default')).stdout).toMatch(/Reload the engine with: systemctl re/);
      const installed = text();
      expect(installed).toMatch(/default.runtime\w*"?( =|:) "entitled-runc"/);
      expect(readFileSync(`${file}.bak`, 'utf8')).toBe(original);
      expect((await entitle('install', '--default')).stdout).toContain('Nothing to change.');
      expect(text()).toBe(installed);

      expect((await entitle('uninstall')).exitCode).toBe(0);
      expect([text(), existsSync(launcher)]).toEqual([original, false]);
    },
  );

  test.each([
    [2, 'io.containerd.grpc.v1.cri'],
    [3, 'io.containerd.cri.v1.runtime'],
  ])("writes containerd's format %i with its annotations and cgroup driver", async (version, plugin) => {
    const { entitle, text, launcher } = rootWith('containerd', `version = ${version}\n${cri(`"${plugin}"`)}`);
    await entitle('install');
    expect(parse(text()).plugins[plugin].containerd).toMatchObject({
      default_runtime_name: 'runc',
      runtimes: {
        'entitled-runc': {
          pod_annotations: expect.arrayContaining(['io.entitled-runc.*']),
          options: { BinaryName: launcher, SystemdCgroup: true },
        },
      },
    });
  });

  const [LONG, NEW] = ['io.containerd.grpc.v1.cri', 'io.containerd.cri.v1.runtime'];
  const containerdOf = (release) => ({
    'usr/bin/containerd': `#!/bin/sh\necho containerd github.com/containerd/containerd/v2 v${release} 0\n`,
  });

  test.each([
    ['2.3.0', 'no version', cri(`"${LONG}"`), LONG],
    ['2.3.0', 'no version and the short name', cri('cri'), 'cri'],
    ['2.1.4', 'no version and the new name', cri(`"${NEW}"`), NEW],
    ['2.1.4', 'version 2 and the new name', `version = 2\n${cri(`"${NEW}"`)}`, NEW],
    ['2.3.0', 'version 4', `version = 4\n${cri(`"${NEW}"`)}`, NEW],
  ])('under containerd %s, a file with %s keeps its one CRI table', async (release, _, original, plugin) => {
    const { entitle, text } = rootWith('containerd', original, containerdOf(release));
    const { exitCode, all } = await entitle('install');
    const { plugins } = parse(text());
    expect([exitCode, Object.keys(plugins)], all).toEqual([0, [plugin]]);
    expect(plugins[plugin].containerd.runtimes['entitled-runc'].options.SystemdCgroup).toBe(true);
    await entitle('uninstall');
    expect(text()).toBe(original);
  });

  test('containerd 2.1 reads no older CRI settings in a file with no version, and install says so', async () => {
    const original = cri(`"${LONG}"`);
    const { entitle, text } = rootWith('containerd', original, containerdOf('2.1.4'));
    const { exitCode, stderr } = await entitle('install');
    expect([exitCode, stderr, text()]).toEqual([
      1,
      expect.stringMatching(/2.1 does not read .* "version = 2"/),
      original,
    ]);
  });

  test.each([
    ['1.7.24', undefined],
    ['2.1.4', true],
    ['2.3.0', true],
  ])(
    'beside version 2, a drop-in replaces or joins the CRI settings as in containerd %s',
    async (release, inherited) => {
      const dropIn = 'etc/containerd/conf.d/registry.toml';
      const { entitle, prefix } = rootWith(
        'containerd',
        `version = 2\nimports = ["conf.d/*.toml"]\n${cri(`"${LONG}"`)}`,
        {
          ...containerdOf(release),
          [dropIn]: `version = 2\n[plugins."${LONG}".registry]\nconfig_path = "/certs"\n`,
        },
      );
      expect((await entitle('install')).exitCode).toBe(0);
      const { runtimes } = parse(readFileSync(`${prefix}/${dropIn}`, 'utf8')).plugins[LONG].containerd;
      expect([runtimes['entitled-runc'].options.SystemdCgroup, 'runc' in runtimes]).toEqual([inherited, !inherited]);
    },
  );

  test('k3s with containerd 2 and an older template gets its default in a drop-in of the same version', async () => {
    const folder = 'var/lib/rancher/k3s/agent/etc/containerd';
    const { entitle, prefix } = rootWith('k3s', undefined, {
      [`${folder}/config.toml`]: `version = 2\nimports = ["/${folder}/more.d/*.toml"]\n${cri(`"${LONG}"`)}`,
      'var/lib/rancher/k3s/data/current/bin/containerd': containerdOf('2.0.4-k3s2')['usr/bin/containerd'],
    });
    expect((await entitle('install', '--default')).exitCode).toBe(0);
    expect(parse(readFileSync(`${prefix}/${folder}/more.d/90-entitled-runc.toml`, 'utf8'))).toEqual({
      version: 2,
      plugins: { [LONG]: { containerd: { default_runtime_name: 'entitled-runc' } } },
    });
  });

  test.each([undefined, '', 'root = "/x"\n'])(
    'writes a file that containerd itself reads, from %j',
    async (original) => {
      const { entitle, file, launcher } = rootWith('containerd', original);
      await entitle('install', '--default');
      const dump = await must([standIn('containerd'), '--config', file, 'config', 'dump']);
      expect(dump).toContain(`BinaryName = "${launcher}"`);
      expect(dump).toMatch(/runtimes\.runc\]/);
    },
  );

  test.each(['podman', 'crio'])(
    'keeps several runtimes in one drop-in for %s, and removes it with the last',
    async (engine) => {
      const { entitle, file, text } = rootWith(engine, undefined, {
        'etc/containers/containers.conf': '[engine]\nruntime_supports_json = ["mine"]',
        'usr/libexec/crio/conmon': PROGRAM,
      });
      await entitle('install', '--default');
      await entitle('install', '--name', 'web');
      const expected = {
        podman: { engine: { runtime: 'entitled-runc', runtime_supports_json: ['mine', 'entitled-runc', 'web'] } },
        crio: { crio: { runtime: { default_runtime: 'entitled-runc', runtimes: { web: { runtime_type: 'oci' } } } } },
      };
      expect(parse(text())).toMatchObject(expected[engine]);
      await entitle('uninstall');
      expect(text()).not.toMatch(/"entitled-runc"/);
      await entitle('uninstall', '--name', 'web');
      expect(existsSync(file)).toBe(false);
    },
  );

  test.each([[[]], [['--sh']]])(
    '%j writes a launcher that runs with an empty environment, whatever its policy is called',
    async (kind) => {
      const policy = `${scratch()}/it's $(a) "policy".toml`;
      writeFileSync(policy, 'defaults = ["network.none"]');
      const { entitle, launcher } = rootWith('docker');
      await entitle('install', ...kind, '--policy', policy);
      expect((await entitle('install', ...kind)).stdout).toContain('Nothing to change.');
      const { root, folder, id } = makeBundle({ args: ['probe', 'tcp'] });
      expect(await must(['env', '-i', launcher, '--root', root, 'run', '-b', folder, id])).toBe('tcp=EPERM');
    },
  );

  test('warns when root would run files that another user can write', async () => {
    const { entitle, prefix } = rootWith('docker');
    const warned = async () =>
      JSON.parse((await entitle('install', '--json')).stdout).warnings.some((text) => text.includes(prefix));
    expect(await warned()).toBe(false);
    chmodSync(prefix, 0o777);
    expect(await warned()).toBe(true);
  });

  test.each([
    ['docker', '{\n "a": }', /daemon.json, line 2: not valid JSON/],
    ['docker', '{"runtimes":{"entitled-runc":{"path":"/mine"}}}', /did not install/],
    ['containerd', 'version = 2\n[plugins', /config.toml, line 2.*not valid TOML/],
    ['containerd', 'version = 2\nplugins = { a = 1 }', /Add this by hand/],
  ])("refuses %s's file %j and writes nothing", async (engine, content, pattern) => {
    const { entitle, text, prefix } = rootWith(engine, content);
    expect(await entitle('install')).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(pattern) });
    expect([text(), readdirSync(prefix)]).toEqual([content, ['etc']]);
  });

  test('writes into the imported file whose CRI section counts, and inherits all that its default handler has', async () => {
    const crun = `${scratch({ crun: PROGRAM })}/crun`;
    const imported = `version = 2\n[${CRI}]\ndefault_runtime_name = "fast"\n[${CRI}.runtimes.fast]\nruntime_type = "io.containerd.runc.v2"
base_runtime_spec = "/etc/base.json"\npod_annotations = ["theirs.*"]\n[${CRI}.runtimes.fast.options]\nBinaryName = "${crun}"\nSystemdCgroup = true\n`;
    const { entitle, file, prefix, launcher } = rootWith('containerd', 'version = 2\nimports = ["conf.d/*.toml"]\n', {
      'etc/containerd/conf.d/gpu.toml': imported,
    });
    expect((await entitle('install', '--default')).exitCode).toBe(0);
    const dump = parse(await must([standIn('containerd'), '--config', file, 'config', 'dump']));
    expect(dump.plugins['io.containerd.grpc.v1.cri'].containerd).toMatchObject({
      default_runtime_name: 'entitled-runc',
      runtimes: {
        'entitled-runc': {
          base_runtime_spec: '/etc/base.json',
          pod_annotations: expect.arrayContaining(['theirs.*', 'io.entitled-runc.*']),
          options: { BinaryName: launcher, SystemdCgroup: true },
        },
      },
    });
    expect(wrapped(launcher)).toBe(crun);
    await entitle('uninstall');
    expect(readFileSync(`${prefix}/etc/containerd/conf.d/gpu.toml`, 'utf8')).toBe(imported);
  });

  test.each([
    ['containerd', 'disabled_plugins = ["cri"]\n', {}, /will not take effect: the CRI plugin is disabled/],
    [
      'containerd',
      '[plugins.cri.containerd.default_runtime]\nruntime_type = "io.containerd.runc.v2"',
      {},
      /table default_runtime/,
    ],
    ['containerd', '', { 'var/lib/rancher/k3s/agent/etc/containerd/config.toml': '' }, /entitle install k3s/],
    ['podman', undefined, { 'etc/containers/containers.conf.d/99.conf': '[engine]\nruntime = "runc"' }, /stays runc/],
    ['docker', '{"default-runtime":"io.containerd.kata.v2"}', {}, /cannot wrap .* Set ENTITLED_RUNC_RUNTIME/],
    ['crio', undefined, {}, /cannot find conmon/],
  ])('says that it will not take effect for %s with %j and %j', async (engine, content, more, pattern) => {
    const { prefix } = rootWith(engine, content, more);
    const hidingConmon =
      'for file in /usr/bin/conmon /usr/local/bin/conmon; do [ ! -f $file ] || mount --bind /dev/null $file; done; exec "$@"';
    const result = await run([
      'unshare',
      '-m',
      'sh',
      '-c',
      hidingConmon,
      'sh',
      ENTITLE,
      'install',
      engine,
      '--default',
      '--prefix',
      prefix,
    ]);
    expect(result).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(pattern) });
    expect(result.stdout).not.toContain('Use it with');
  });

  test("gives CRI-O's handler the monitor and all else that the default one has, and wraps its crun", async () => {
    const crun = `${scratch({ crun: PROGRAM })}/crun`;
    const theirs = { monitor_path: '/usr/libexec/crio/conmon', runtime_root: '/run/crun', allowed_annotations: ['a'] };
    const { entitle, text, launcher } = rootWith('crio', undefined, {
      'etc/crio/crio.conf.d/10-crio.conf': stringify({
        crio: { runtime: { default_runtime: 'crun', runtimes: { crun: { ...theirs, runtime_path: crun } } } },
      }),
    });
    await entitle('install');
    expect(parse(text()).crio.runtime.runtimes['entitled-runc']).toEqual({
      ...theirs,
      runtime_path: launcher,
      runtime_type: 'oci',
    });
    expect(wrapped(launcher)).toBe(crun);
  });

  test.each([
    ['k3s', 2, '"io.containerd.grpc.v1.cri"', 'config.toml.tmpl', 'data/current/bin'],
    ['rke2', 3, "'io.containerd.cri.v1.runtime'", 'config-v3.toml.tmpl', 'bin'],
  ])(
    "extends the template of %s, from which its containerd's file is written anew",
    async (engine, version, plugin, name, bin) => {
      const folder = `var/lib/rancher/${engine}/agent/etc/containerd`;
      const base = `version = ${version}\nimports = ["/${folder}/more.d/*.toml"]\n${cri(plugin)}`;
      const { entitle, prefix, launcher } = rootWith(engine, undefined, {
        [`${folder}/config.toml`]: base,
        [`var/lib/rancher/${engine}/${bin}/runc`]: PROGRAM,
      });
      expect((await entitle('install', '--default')).exitCode).toBe(version === 3 ? 0 : 1);
      expect((await entitle('install')).exitCode).toBe(0);
      const generated = readFileSync(`${prefix}/${folder}/${name}`, 'utf8').replace('{{ template "base" . }}', base);
      expect(parse(generated).plugins[plugin.slice(1, -1)].containerd.runtimes['entitled-runc'].options).toEqual({
        BinaryName: launcher,
        SystemdCgroup: true,
      });
      expect(wrapped(launcher)).toBe(`${prefix}/var/lib/rancher/${engine}/${bin}/runc`);
      writeFileSync(`${prefix}/${folder}/config.toml`, generated);
      expect((await entitle('install')).stdout).toContain('Nothing to change.');
      await entitle('uninstall');
      expect(
        readdirSync(`${prefix}/${folder}`, { recursive: true }).filter((file) => /\.(?:toml|tmpl)$/.test(file)),
      ).toEqual(['config.toml']);
    },
  );

  test('--watch adds a service that runs the watcher, and takes it away again', async () => {
    const { entitle, prefix } = rootWith('docker');
    const unit = `${prefix}/etc/systemd/system/entitle-watch.service`;
    await entitle('install', '--watch', '--dry-run');
    expect(existsSync(unit)).toBe(false);
    expect((await entitle('install', '--watch')).stdout).toContain('systemctl enable --now entitle-watch');
    expect(readFileSync(unit, 'utf8')).toContain(`ExecStart="${ENTITLE}" watch $OPTIONS\nRestart=always`);
    expect((await entitle('install', '--watch')).stdout).toContain('Nothing to change.');
    await entitle('uninstall', '--watch');
    expect(existsSync(unit)).toBe(false);
  });

  test('puts the launcher in another folder, and finds it there again', async () => {
    const { entitle, prefix, text } = rootWith('docker');
    const launcher = `${prefix}/home/kubernetes/bin/docker/entitled-runc`;
    await entitle('install', '--launcher-folder', '/home/kubernetes/bin');
    expect([JSON.parse(text()).runtimes['entitled-runc'].path, existsSync(`${prefix}/usr`)]).toEqual([launcher, false]);
    expect((await entitle('install')).stdout).toContain('Nothing to change.');
    await entitle('uninstall');
    expect(existsSync(launcher)).toBe(false);
  });

  test('does not follow a link out of the prefix', async () => {
    const victim = `${scratch({ victim: '{}' })}/victim`;
    const { entitle, file } = rootWith('docker', '');
    rmSync(file);
    symlinkSync(victim, file);
    expect([(await entitle('install')).exitCode, readFileSync(victim, 'utf8')]).toEqual([1, '{}']);
  });
});
