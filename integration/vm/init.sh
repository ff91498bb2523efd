#!/bin/sh
# The guest's first process: readies the machine, runs each of /steps, and powers off.
if [ $# = 0 ]; then
  # runc cannot pivot away from an initramfs, so a bind of it becomes the root.
  mkdir /new && mount --bind / /new && cd /new && mount --move . / && exec chroot . /init moved
fi
export PATH=/release/bin:/usr/sbin:/usr/bin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
mount -t securityfs security /sys/kernel/security
mount -t cgroup2 cgroup /sys/fs/cgroup
mount -t tmpfs run /run
ip link set lo up
sysctl -q -w kernel.printk_ratelimit=0 kernel.dmesg_restrict=0

for step in /steps/*; do
  mkdir "/run/${step##*/}" && cd "/run/${step##*/}" || exit
  sh "$step" </dev/null >/run/output 2>&1
  echo "STEP ${step##*/} $(base64 -w 0 /run/output)"
done
echo FINISHED
poweroff -f
