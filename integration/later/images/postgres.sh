#!/bin/sh
set -e
chown -R postgres: "$PGDATA"
chmod 700 "$PGDATA"
if [ ! -e "$PGDATA/PG_VERSION" ]; then
  gosu postgres initdb --auth=trust --no-sync
  echo 'host all all all trust' >>"$PGDATA/pg_hba.conf"
fi
exec gosu postgres postgres -c 'listen_addresses=*'
