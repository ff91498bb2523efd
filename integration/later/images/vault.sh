#!/bin/sh
# Writes the configuration, takes over restored data, and lets the server lock its memory as a user other than root.
set -e
cat >/vault/config/server.hcl <<END
storage "file" { path = "/vault/file" }
listener "tcp" {
  address = "0.0.0.0:8200"
  tls_disable = true
}
disable_mlock = false
END
find /vault/file /vault/logs ! -user vault -exec chown vault {} +
setcap cap_ipc_lock=+ep /usr/bin/vault
exec gosu vault vault server -config=/vault/config
