#!/bin/sh
set -e
if [ "$(id -u)" = 0 ]; then
  mkdir -p "$PGDATA"
  chmod 0700 "$PGDATA" || :
  chmod 3775 /run/postgresql || :
  find "$PGDATA" /run/postgresql ! -user postgres -exec chown postgres {} +
  exec gosu postgres "$0" "$@"
fi
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  initdb --auth=trust --no-sync
  echo 'host all all all trust' >>"$PGDATA/pg_hba.conf"
  # A first server, on its socket only, for setting up.
  pg_ctl --wait -o "-c listen_addresses=''" start
  createdb app
  pg_ctl --wait --mode=fast stop
fi
exec "$@" -c listen_addresses='*'
