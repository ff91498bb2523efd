# Images shaped like well-known ones, each with only its own packages. "base" is the root in .cache/base.

FROM base AS debian
ENV DEBIAN_FRONTEND=noninteractive
RUN apt-get update && printf '#!/bin/sh\nexec apt-get install -qy --no-install-recommends "$@"\n' >/usr/local/bin/add && chmod +x /usr/local/bin/add

FROM debian AS caddy
RUN add caddy && setcap cap_net_bind_service=+ep /usr/bin/caddy && mkdir -p /config/caddy /data/caddy
ENV XDG_CONFIG_HOME=/config XDG_DATA_HOME=/data
EXPOSE 80 443 2019
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]

FROM debian AS cron
RUN add supervisor cron logrotate nginx libfaketime
COPY supervisor.conf /etc/supervisor/conf.d/site.conf
COPY --chmod=644 crontab /etc/cron.d/site
RUN install -d -o www-data /data
VOLUME /data
EXPOSE 80
CMD ["supervisord", "--nodaemon", "--configuration", "/etc/supervisor/supervisord.conf"]

FROM debian AS haproxy
RUN add haproxy socat && chown haproxy: /var/lib/haproxy
STOPSIGNAL SIGUSR1
USER haproxy
CMD ["haproxy", "-W", "-db", "-f", "/conf/haproxy.cfg"]

FROM debian AS nodeci
RUN add nodejs npm g++ make python3 libnode-dev
WORKDIR /app

FROM debian AS php
RUN add php-fpm libfcgi-bin && ln -s /usr/sbin/php-fpm[0-9]* /usr/local/bin/php-fpm && install -d -o www-data /var/www/html
COPY php-fpm.conf /etc/php-fpm.conf
COPY site.php /usr/src/site/index.php
VOLUME /var/www/html
WORKDIR /var/www/html
STOPSIGNAL SIGQUIT
EXPOSE 9000
CMD ["sh", "-c", "test -e index.php || install -o www-data /usr/src/site/index.php .; exec php-fpm -F -y /etc/php-fpm.conf"]

FROM debian AS rabbitmq
RUN add rabbitmq-server && find /var/lib/rabbitmq -mindepth 1 -delete && ln -s /usr/lib/rabbitmq/lib/*/plugins /opt/plugins \
  && printf 'log.console = true\nloopback_users = none\n' >/etc/rabbitmq/rabbitmq.conf && echo '[].' >/etc/rabbitmq/enabled_plugins \
  && chown -R rabbitmq: /etc/rabbitmq
ENV HOME=/var/lib/rabbitmq LANG=C.UTF-8 RABBITMQ_PLUGINS_DIR=/opt/plugins PATH=/usr/lib/rabbitmq/bin:$PATH
# An idle Erlang would spin, and take the processors from the other workloads.
ENV ERL_FLAGS="+sbwt none +sbwtdcpu none +sbwtdio none"
VOLUME /var/lib/rabbitmq
EXPOSE 4369 5671 5672 25672
CMD ["sh", "-ec", "find ~ ! -user rabbitmq -exec chown rabbitmq {} +; exec gosu rabbitmq rabbitmq-server"]

FROM debian AS sshd
RUN add openssh-server openssh-client sudo && rm /etc/ssh/ssh_host_* && useradd --create-home --shell /bin/bash ada \
  && echo 'ada ALL=(root) NOPASSWD: ALL' >/etc/sudoers.d/ada
VOLUME /home
EXPOSE 22
CMD ["sh", "-ec", "ssh-keygen -A; mkdir -p /run/sshd; install -D -o ada -m 644 /keys/id.pub ~ada/.ssh/authorized_keys; exec /usr/sbin/sshd -De"]

FROM debian AS vault
COPY --from=conda vault /usr/bin/vault
COPY --chmod=755 vault.sh /usr/local/bin/start
RUN useradd --system --create-home vault && install -d -o vault /vault/config /vault/file /vault/logs
ENV VAULT_ADDR=http://127.0.0.1:8200
VOLUME /vault/file /vault/logs
EXPOSE 8200
CMD ["start"]

FROM debian AS mosquitto
RUN add mosquitto mosquitto-clients && printf 'listener 1883\nallow_anonymous true\n' >/etc/mosquitto/conf.d/open.conf \
  && install -d -o mosquitto /run/mosquitto
EXPOSE 1883
CMD ["mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"]

FROM debian AS postfix
RUN add postfix && useradd --create-home ada \
  && postconf maillog_file=/dev/stdout myhostname=mail.test mydestination=mail.test,localhost inet_protocols=ipv4 && postconf -F '*/*/chroot = n'
EXPOSE 25
CMD ["postfix", "start-fg"]

FROM debian AS vsftpd
RUN add vsftpd && useradd --create-home --shell /bin/sh ada && echo ada:secret | chpasswd \
  && printf 'listen=YES\nlisten_ipv6=NO\nwrite_enable=YES\nchroot_local_user=YES\nallow_writeable_chroot=YES\n' >>/etc/vsftpd.conf
EXPOSE 21
CMD ["sh", "-c", "mkdir -p /run/vsftpd/empty; exec vsftpd"]

FROM debian AS uploads
RUN add gunicorn && useradd --system web && mkdir -p /app/media && chown web /app/media
COPY uploads.py /app/
USER web
WORKDIR /app
EXPOSE 8000
CMD ["gunicorn", "--bind", "0.0.0.0:8000", "uploads:serve"]

FROM debian AS postgres
RUN mkdir /etc/postgresql-common && echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.conf \
  && add -o Dpkg::Options::=--force-confold postgresql && ln -s /usr/lib/postgresql/* /opt/postgres
COPY --chmod=755 postgres.sh /usr/local/bin/start
ENV PGDATA=/data PATH=/opt/postgres/bin:$PATH
VOLUME /data
STOPSIGNAL SIGINT
EXPOSE 5432
CMD ["start"]

# Like Uptime Kuma's: it starts a ping that has a file capability.
FROM debian AS monitor
RUN add gunicorn iputils-ping && setcap cap_net_raw=+ep /usr/bin/ping && useradd --system web
COPY monitor.py /app/
USER web
WORKDIR /app
EXPOSE 8000
CMD ["gunicorn", "--bind", "0.0.0.0:8000", "monitor:serve"]

# Like a Java service with a native library in its archive.
FROM debian AS unpacker
RUN add gunicorn && useradd --system web
COPY unpacker.py /app/
USER web
WORKDIR /app
EXPOSE 8000
CMD ["gunicorn", "--bind", "0.0.0.0:8000", "unpacker:serve"]
