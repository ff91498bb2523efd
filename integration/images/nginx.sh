#!/bin/sh
set -e
# Optional, as the official image's IPv6 step is.
if ! (echo '# prepared' >/etc/nginx/conf.d/default.conf) 2>/dev/null; then
  echo "$0: cannot change default.conf, and goes on without that"
fi
exec "$@"
