#!/bin/sh
# Readies a privileged container to run containers of its own, then runs the suite. Arguments go to vitest.
set -eu
# An overlay, as the container's root is, cannot be the upper layer of another.
mount -t tmpfs -o mode=1777 scratch /tmp

# Under --cap-add, unlike --privileged, these come read-only.
awk '$3 ~ /^(sysfs|cgroup2?)$/ { print $2 }' /proc/mounts | while read -r point; do
  mount -o remount,bind,rw "$point"
done

# On cgroup v2, a group can hand its controllers down only while it holds no process itself.
if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
  mkdir /sys/fs/cgroup/suite
  while read -r pid; do echo "$pid" >/sys/fs/cgroup/suite/cgroup.procs || :; done </sys/fs/cgroup/cgroup.procs
  sed 's/[a-z_]\{1,\}/+&/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
elif ! mountpoint -q /sys/fs/cgroup/unified; then
  # On a host with both versions, the engine mounts only v1, and network.allow knows a container by its cgroup v2.
  mount -o remount,rw /sys/fs/cgroup
  mkdir -p /sys/fs/cgroup/unified
  mount -t cgroup2 cgroup2 /sys/fs/cgroup/unified
fi
# An image's build may not mount, so the Debian roots are made only now.
for root in debian-13 services; do scripts/test-root $root; done
exec node_modules/.bin/vitest run --project integration "$@"
