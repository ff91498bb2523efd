# A whole stack on unmodified images. It needs "sudo entitle install docker", Docker 24 or later, and no policy.
# On a host with nftables, add network.allow=none to db and cache.
x-confined: &confined
  runtime: entitled-runc
  restart: unless-stopped

services:
  web:
    <<: *confined
    image: nginx
    ports: ["8080:80"]
    depends_on: [db, cache]
    annotations:
      io.entitled-runc.entitlements: >-
        security.service security.keep=chown+setgid+setuid network.server
        security.fs-write=/var/cache/nginx security.fs-no-new-programs resources.memory=128M

  db:
    <<: *confined
    image: postgres:17
    environment:
      POSTGRES_PASSWORD: change-me
    volumes: ["db:/var/lib/postgresql/data"]
    annotations:
      io.entitled-runc.entitlements: >-
        security.service security.keep=chown+dac_override+fowner+setgid+setuid network.user
        security.fs-no-new-programs resources.memory=1G

  cache:
    <<: *confined
    image: redis
    volumes: ["cache:/data"]
    annotations:
      io.entitled-runc.entitlements: >-
        security.service security.keep=chown+dac_override+setgid+setpcap+setuid network.user
        security.fs-no-new-programs resources.memory=256M

volumes:
  db:
  cache:
