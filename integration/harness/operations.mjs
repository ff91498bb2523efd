// Everything that the probe can try, for comparing what succeeds under two specs.
import { answers } from './specs.mjs';

const PLACES = ['', '/etc', '/tmp', '/run', '/var/run', '/srv', '/mnt', '/dev', '/dev/shm', '/sys/fs/cgroup'];
export const OPERATIONS = [
  ...`tcp udp raw netlink tcp-high-bits vsock alg unix socketcall listen:80 listen:1500 listen:8080 net-admin io_uring ptrace
    vm-read personality mount userns clone-userns clone3 bpf perf keyctl userfaultfd by-handle thread mlock setuid drop-root
    chroot nice signal device:1:11 read:/secret chown:/srv run-copy processes:30 megabytes:48
    write:/etc/passwd write:/proc/sys/kernel/hostname write:/sys/class/net/lo/mtu`.split(/\s+/),
  ...PLACES.flatMap((place) => [`write:${place}/file`, `mkdir:${place}/folder`, `run-copy:${place}/copy`]),
];

export const successesIn = (output) => OPERATIONS.filter((question) => answers(output)[question] === 'ok');

export const gained = (after, before) => after.filter((question) => !before.includes(question));
