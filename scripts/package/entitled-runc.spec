# Stripping would cut off the program that Bun's executable carries at its end.
%global __os_install_post %{nil}
%global debug_package %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio

Name: entitled-runc
Version: %{own_version}
Release: 1
Summary: A runc wrapper that secures a container by naming what it needs
License: Apache-2.0
AutoReqProv: no
Requires: glibc >= 2.26
Requires: util-linux
Recommends: nftables

%description
A container asks for entitlements such as network.none or security.confined.
entitled-runc turns them into capabilities, seccomp filters, mounts and
limits, and then runs the real runc or crun.

Installing this package changes no engine. "entitle install" does that.

%install
cp -a %{staged}/. %{buildroot}

%post
# An engine calls a copy of the launcher, which would otherwise stay at the earlier release.
entitle launchers --refresh || echo 'entitled-runc: run "entitle install" again for each engine that uses it' >&2
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || :
  [ "$1" = 1 ] || systemctl try-restart entitle-watch.service || :
fi

%preun
[ "$1" = 0 ] || exit 0
entitle launchers --removing || :
[ ! -d /run/systemd/system ] || systemctl disable --now entitle-watch.service || :

%postun
[ ! -d /run/systemd/system ] || systemctl daemon-reload || :

%files
%defattr(-,root,root,-)
/usr/bin/entitle
/usr/bin/entitled-runc
/usr/lib/entitled-runc
/usr/lib/systemd/system/entitle-watch.service
/usr/share/bash-completion/completions/entitle
/usr/share/zsh/site-functions/_entitle
/usr/share/man/man1/*
/usr/share/doc/entitled-runc
