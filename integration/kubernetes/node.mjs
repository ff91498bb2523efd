// A node with systemd, containerd and a kubelet. A kubelet changes its machine, so it runs in a QEMU guest only.
import {
  appendFileSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'smol-toml';
import { installerImage } from '../../scripts/package/image.mjs';
import { imageArchive } from '../harness/engines.mjs';
import { must, PROJECT, which } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';
import { QUICK_KERNEL } from '../vm/guest.mjs';
import { CONTROL_PLANE, PROGRAMS } from './control-plane.mjs';

export const NODE = [...CONTROL_PLANE, 'qemu-system-x86_64', 'mke2fs', 'busybox', 'gcc', 'node-root'];
export const [GATEWAY, ADDRESS] = ['10.0.2.1', '10.0.2.15'];
export const IMAGE = 'docker.io/library/busybox:1';
export const INSTALLER = 'registry.test/entitled-runc-installer';

const service = (command, more = '') =>
  `[Unit]\nAfter=node-network.service\n[Service]\nExecStart=${command}\n${more}\n`;

const FILES = {
  '/etc/hostname': 'one\n',
  '/etc/hosts': `127.0.0.1 localhost\n${ADDRESS} one\n`,
  '/etc/resolv.conf': `nameserver ${GATEWAY}\n`,
  '/etc/machine-id': `${'1'.repeat(32)}\n`,
  '/etc/containerd/config.toml': stringify({
    version: 2,
    plugins: {
      'io.containerd.grpc.v1.cri': {
        sandbox_image: IMAGE,
        cni: { bin_dir: '/usr/lib/cni' },
        containerd: { runtimes: { runc: { runtime_type: 'io.containerd.runc.v2', options: { SystemdCgroup: true } } } },
      },
    },
  }),
  '/etc/cni/net.d/pods.conflist': JSON.stringify({
    cniVersion: '1.0.0',
    name: 'pods',
    plugins: [{ type: 'ptp', ipam: { type: 'host-local', subnet: '10.244.0.0/24', routes: [{ dst: '0.0.0.0/0' }] } }],
  }),
  '/etc/kubernetes/kubelet.json': JSON.stringify({
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    cgroupDriver: 'systemd',
    authentication: { x509: { clientCAFile: '/etc/kubernetes/ca.crt' } },
    runtimeRequestTimeout: '10m',
    localStorageCapacityIsolation: false,
    imageGCHighThresholdPercent: 100,
    evictionHard: { 'memory.available': '50Mi' },
    // The guest has one slow processor, and nobody reads its statistics.
    nodeStatusUpdateFrequency: '60s',
  }),
  '/etc/systemd/system/node-network.service': `[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=modprobe -a virtio_net overlay veth
ExecStart=sh -ec 'ip address add ${ADDRESS}/24 dev eth0; ip link set eth0 up; ip route add default via ${GATEWAY}'
ExecStart=sysctl net.ipv4.ip_forward=1
`,
  '/etc/systemd/system/kubelet.service': service(
    `/usr/bin/kubelet --config /etc/kubernetes/kubelet.json --kubeconfig /etc/kubernetes/kubelet.conf --node-ip ${ADDRESS} --housekeeping-interval 5m`,
    'Restart=always',
  ),
  // A root shell for the tests. Only the control plane's namespace can reach it.
  '/etc/systemd/system/shell.socket': '[Socket]\nListenStream=2222\nAccept=yes\n',
  '/etc/systemd/system/shell@.service': service(
    '-/bin/sh',
    'StandardInput=socket\nEnvironment=PATH=/opt/entitled-runc/bin:/usr/sbin:/usr/bin',
  ),
};

/** The installer's image, and a later release whose launcher differs. */
async function installerArchives(plane) {
  const tree = `${plane.folder}/release`;
  const build = async (tag) => {
    await installerImage(`${tree}-${tag}.tar`, {
      tree,
      busybox: which('busybox'),
      architecture: 'amd64',
      tag: `${INSTALLER}:${tag}`,
    });
    return `${tree}-${tag}.tar`;
  };
  await must(['cp', '-a', `${PROJECT}/release`, tree]);
  const first = await build('first');
  appendFileSync(`${tree}/bin/entitled-runc`, '\n# later\n');
  await must(['sh', '-ec', 'sha256sum bin/* libexec/* >SHA256SUMS'], { cwd: tree });
  return [first, await build('later')];
}

/** Unpacking the images takes minutes in the guest, and seconds here. */
async function importImages(root, archives) {
  for (const [index, archive] of archives.entries()) copyFileSync(archive, `${root}/tmp/${index}.tar`);
  const inRoot = `containerd >/dev/null 2>&1 &
    until [ -S /run/containerd/containerd.sock ]; do sleep 0.1; done
    for archive in /tmp/*.tar; do ctr --connect-timeout 60s -n k8s.io images import "$archive"; rm "$archive"; done
    kill $!; wait`;
  const script =
    'mount --bind "$0" "$0"; mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"; exec chroot "$0" sh -ec "$1"';
  await must(['unshare', '--mount', '--net', '--pid', '--fork', 'sh', '-ec', script, root, inRoot], {
    timeout: 300_000,
  });
}

async function writeDisk(plane) {
  const root = `${plane.folder}/root`;
  await must(['cp', '-a', rootPath('node-root'), root]);
  const write = (path, text) => {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, text);
  };
  write('/etc/containerd/config.toml', 'version = 2\ndisabled_plugins = ["io.containerd.grpc.v1.cri"]\n');
  await importImages(root, [
    await imageArchive(plane, undefined, IMAGE, ['sleep', 'infinity']),
    ...(await installerArchives(plane)),
  ]);

  for (const [path, text] of Object.entries(FILES)) write(path, text);
  for (const name of ['ca.crt', 'kubelet.conf'])
    write(`/etc/kubernetes/${name}`, readFileSync(`${plane.folder}/${name}`));
  copyFileSync(`${PROGRAMS}/kubelet`, `${root}/usr/bin/kubelet`);
  cpSync(rootPath('modules'), `${root}/usr/lib/modules`, { recursive: true });
  await must(['chroot', root, 'depmod', readdirSync(rootPath('modules'))[0]]);
  const units = `${root}/etc/systemd/system`;
  for (const name of readdirSync(units).filter((one) => one.endsWith('.wants')))
    rmSync(`${units}/${name}`, { recursive: true });
  for (const name of ['serial-getty@ttyS0', 'getty-static', 'systemd-logind', 'ldconfig'])
    symlinkSync('/dev/null', `${units}/${name}.service`);
  await must([
    'chroot',
    root,
    ...'systemctl --root=/ add-wants multi-user.target node-network containerd kubelet shell.socket'.split(' '),
  ]);
  await must(['mke2fs', '-q', '-t', 'ext4', '-d', root, `${plane.folder}/disk`, '6G']);
  rmSync(root, { recursive: true });
}

/** Boots the node. Returns a function that runs a script there as root. */
export async function startNode(plane) {
  await writeDisk(plane);
  await plane.must([
    'sh',
    '-ec',
    `ip tuntap add node mode tap; ip link set node up; ip address add ${GATEWAY}/24 dev node; ip route add 10.244.0.0/24 via ${ADDRESS}`,
  ]);
  // One processor, as a guest with two emulated ones has locked up. Bun needs Nehalem's instructions.
  plane.start(
    'node',
    `qemu-system-x86_64 -m 4096 -smp 1 -cpu Nehalem -accel tcg,tb-size=1024 -nographic -vga none -no-reboot
    -drive file=disk,format=raw,if=none,id=disk,cache=unsafe -device nvme,drive=disk,serial=1
    -netdev tap,id=tap,ifname=node,script=no,downscript=no -device virtio-net-pci,netdev=tap,romfile=`,
    [
      '-kernel',
      rootPath('vmlinuz'),
      '-append',
      `root=/dev/nvme0n1 rw rootwait console=ttyS0 loglevel=3 panic=-1 ${QUICK_KERNEL}`,
    ],
  );
  for (
    const deadline = Date.now() + 600_000;
    (await plane.run(['kubectl', 'wait', '--for=condition=Ready', 'node/one'])).failed;
    await sleep(2000)
  ) {
    if (Date.now() > deadline)
      throw new Error(`the node is not ready:\n${readFileSync(`${plane.folder}/node.log`, 'utf8').slice(-3000)}`);
  }
  return async (script) => {
    const input = `( ${script}\n) </dev/null 2>&1; echo "$?"; exit\n`;
    const lines = (await plane.must(['busybox', 'nc', ADDRESS, '2222'], { input })).split('\n');
    return { exitCode: Number(lines.pop()), output: lines.join('\n') };
  };
}
