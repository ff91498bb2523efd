#!/bin/sh
# The first process of a private host. Engines and "entitle install" use their usual paths here, and the real host's
# /etc, /run, /var and network see none of it.
set -eu
[ $$ = 1 ] || { echo "run this only as the first process of new namespaces" >&2 && exit 2; }
mount -t tmpfs -o mode=755 private "$1"
cd "$1"
for folder in etc usr/local opt; do
  mkdir -p "upper/$folder" "work/$folder"
  mount -t overlay -o "lowerdir=/$folder,upperdir=upper/$folder,workdir=work/$folder" private "/$folder"
done
rm -rf /etc/docker /etc/containerd /etc/cni /etc/entitled-runc /etc/containers/containers.conf.d /usr/local/libexec/entitled-runc
for folder in /run /var/lib /var/log /var/tmp /var/cache /dev/shm; do mount -t tmpfs -o mode=755 private "$folder"; done
mount --make-rshared /
ip link set lo up
echo ready
exec tini -- sleep infinity
