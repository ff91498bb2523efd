# Images shaped like the official ones: they start as root, prepare their folders and change user.
# "base" is the root in .cache/services.

FROM base AS nginx
COPY --chmod=755 nginx.sh /docker-entrypoint.sh
COPY nginx.conf /etc/nginx/nginx.conf
RUN install -d -o www-data /var/cache/nginx/uploads && touch /etc/nginx/conf.d/default.conf \
  && ln -sf /dev/stdout /var/log/nginx/access.log && ln -sf /dev/stderr /var/log/nginx/error.log
EXPOSE 80
STOPSIGNAL SIGQUIT
ENTRYPOINT ["/docker-entrypoint.sh"]
CMD ["nginx", "-g", "daemon off;"]

FROM base AS apache
COPY --chmod=755 apache.sh /usr/local/bin/httpd-foreground
COPY apache.conf /usr/local/apache2/httpd.conf
RUN install -d /usr/local/apache2/logs && install -d -o www-data /srv/dav
VOLUME /srv/dav
EXPOSE 80
STOPSIGNAL SIGWINCH
CMD ["httpd-foreground"]

FROM base AS postgres
COPY --chmod=755 postgres.sh /usr/local/bin/docker-entrypoint.sh
ENV PGDATA=/var/lib/postgresql/data PATH=/usr/lib/postgresql/17/bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN install -d -o postgres -g postgres -m 3777 /run/postgresql && install -d -o postgres -g postgres -m 1777 $PGDATA
VOLUME /var/lib/postgresql/data
EXPOSE 5432
STOPSIGNAL SIGINT
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["postgres"]

FROM base AS mariadb
COPY --chmod=755 mariadb.sh /usr/local/bin/docker-entrypoint.sh
RUN install -d -o mysql -g mysql /var/lib/mysql && install -d -o mysql -g mysql -m 1777 /run/mysqld \
  && printf '[mariadbd]\nbind-address=0.0.0.0\nskip-name-resolve\ninnodb_log_file_size=8M\n' >/etc/mysql/mariadb.conf.d/90-image.cnf
VOLUME /var/lib/mysql
EXPOSE 3306
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["mariadbd"]

FROM base AS redis
COPY --chmod=755 redis.sh /usr/local/bin/docker-entrypoint.sh
RUN install -d -o redis -g redis /data
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server", "--protected-mode", "no"]

FROM base AS jvm
COPY Notes.java /app/
RUN javac /app/Notes.java && install -d -o 1000 /app/data
USER 1000
WORKDIR /app
VOLUME /app/data
EXPOSE 8080
CMD ["java", "-XX:TieredStopAtLevel=1", "Notes"]

# Like Caddy's: its program has the file capability to listen on port 80.
FROM base AS filecap
COPY notes.py /app/
RUN cp -L /usr/bin/python3 /usr/bin/notes && setcap cap_net_bind_service=+ep /usr/bin/notes && install -d -o 1000 /data
USER 1000
WORKDIR /data
VOLUME /data
EXPOSE 80
CMD ["notes", "/app/notes.py", "80"]

FROM base AS ci
COPY notes.py /builds/project/
COPY --chmod=755 ci.sh /builds/project/
WORKDIR /builds/project
CMD ["./ci.sh"]
