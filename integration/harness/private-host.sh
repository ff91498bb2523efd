#!/bin/sh
# The first process of a private host: a throw-away overlay on a Debian root from .cache. Engines and "entitle install"
# use their usual paths there, and the real host's files and network see none of it.
# Usage: private-host.sh ROOT LAYERS NODE SHARED_FOLDER...
set -eu
[ $$ = 1 ] || { echo "run this only as the first process of new namespaces" >&2 && exit 2; }
root=$1 node=$3
mount -t tmpfs -o mode=755 private "$2"
cd "$2"
shift 3
mkdir lower upper work root
mount --bind "$root" lower
mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work private root
cd root

mount -t proc proc proc
mount -t sysfs sysfs sys
mount --rbind /sys/fs/cgroup sys/fs/cgroup
# crun refuses a host that has both versions of cgroups.
[ -n "${KEEP_UNIFIED-}" ] || ! mountpoint -q sys/fs/cgroup/unified || umount sys/fs/cgroup/unified
mount --rbind /dev dev
# An overlay cannot hold the upper layer of another, which is how engines store containers.
for folder in run var/lib home; do mount -t tmpfs -o mode=755 private $folder; done
for folder in var/tmp dev/shm; do mount -t tmpfs private $folder; done
for folder; do mkdir -p ".$folder" && mount --bind "$folder" ".$folder"; done
rm -rf etc/docker etc/containerd etc/cni

if [ -n "${OWN_ENGINES-}" ]; then
  for program in "$OWN_ENGINES"/*; do
    place=usr/bin/${program##*/}
    [ ! -e "usr/sbin/${program##*/}" ] || place=usr/sbin/${program##*/}
    rm -f "$place" && ln -s "$program" "$place"
  done
fi

# The Node that built the package, where it runs in this root. Otherwise the root's own is found.
cp "$node" usr/local/bin/node
chroot . /usr/local/bin/node --version >/dev/null 2>&1 || rm usr/local/bin/node

# Under chroot, a runtime's exec would land in the wrong root.
mkdir old
pivot_root . old
cd /
export PATH=/usr/sbin:/usr/bin
hash -r
umount --lazy /old
mount --make-rshared /
ip link set lo up
echo ready
exec tini -- sleep infinity
