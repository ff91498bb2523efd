#!/bin/sh
# Runs a program of a Debian root from .cache on this machine's own files, by lending it that root's /usr.
# Usage: unshare --mount from-root.sh ROOT PROGRAM ARGUMENT...
set -e
# crun refuses a host that has both versions of cgroups.
[ ! -e /sys/fs/cgroup/unified/cgroup.procs ] || umount /sys/fs/cgroup/unified
mount --bind "$1/usr" /usr
shift
program=/usr/bin/$1
[ -x "$program" ] || program=/usr/sbin/$1
shift
exec "$program" "$@"
