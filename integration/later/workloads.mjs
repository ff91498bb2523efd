// Workloads as people run them, and what those people do days later. Each step is shell that runs on the engine's host.
// There $E is the engine, $N the container, $AT its address and $D its folder. "x" runs a command in the container,
// "client" runs one beside it, and "soon" tries until one works.

export const imageOf = (name) => `localhost/later/${name}`;

/** Podman has only these images. */
export const UNDER_PODMAN = ['haproxy', 'php', 'sshd'];

const SERVES = 'soon client curl -fsS http://$AT/';
const fastCgi = (task) =>
  `client env REQUEST_METHOD=GET SCRIPT_FILENAME=/var/www/html/index.php QUERY_STRING=task=${task} cgi-fcgi -bind -connect $AT:9000 | grep -q WORKED`;
const SSH = 'client ssh -i /own/keys/id -o BatchMode=yes -o StrictHostKeyChecking=no ada@$AT';
const RABBIT_IS_UP = 'soon bash -c "</dev/tcp/$AT/5672"';

/** `flags` are those of its run command. `setup` makes its folder, and `tight` is a set that a few seconds' trial passes under. */
export const WORKLOADS = {
  caddy: {
    flags: '-d -p 80 -p 443 -v $D/conf:/etc/caddy -v $D/site:/srv -v $N-data:/data',
    setup: `mkdir conf site; echo page >site/index.html; printf ':80 {\\nfile_server {\\nroot /srv\\n}\\n}\\n' >conf/Caddyfile; chown -R 1000 .`,
    steps: {
      serves: SERVES,
      'reloads with TLS': `printf 'localhost {\\ntls internal\\nrespond ok\\n}\\n' >>$D/conf/Caddyfile
        x caddy reload --config /etc/caddy/Caddyfile; soon x curl -fsSk https://localhost/`,
      'root adds a page': 'x touch /srv/new.html',
      restarts: `restart; ${SERVES}`,
    },
  },
  cron: {
    flags: '-d -p 80 -v $N-data:/data',
    tight:
      'network.server,security.fs-write=/var/lib/nginx,security.fs-write=/var/log/nginx,security.fs-write=/var/log/supervisor,security.keep=chown+dac_override+setgid+setuid,security.service',
    steps: {
      serves: SERVES,
      'runs its jobs': `x supervisorctl stop cron; x supervisorctl start fast-cron
        PATIENCE=15 soon x test -s /data/beats; PATIENCE=8 soon x test -s /var/lib/logrotate/status
        x supervisorctl stop fast-cron; x supervisorctl start cron`,
      'restarts a program': `x supervisorctl restart nginx; ${SERVES}`,
      restarts: `restart; ${SERVES}`,
    },
  },
  haproxy: {
    flags: '-d -p 8080 -v $D:/conf:ro',
    setup: `printf 'global\\nmaxconn 100\\nstats socket /var/lib/haproxy/stats\\nfrontend web\\nmode http\\ntimeout client 5s\\nbind :8080\\nhttp-request return status 200\\n' >haproxy.cfg`,
    steps: {
      serves: 'soon client curl -fsS http://$AT:8080/',
      reloads: `printf 'listen db\\nbind :5432\\nserver one registry.test:5432\\n' >>$D/haproxy.cfg; $E kill -s HUP $N
        soon client sh -c "echo | socat - tcp:$AT:5432 | grep -q 198"`,
      'gives statistics': 'x sh -c "echo show info | socat - /var/lib/haproxy/stats" | grep -q Uptime',
    },
  },
  nodeci: {
    flags: '--rm -v $D:/app',
    args: `sh -c 'npm install --no-audit --no-fund && node -e "require(\\"addon\\")"'`,
    setup: `mkdir package; cd package; echo '{"name": "addon", "version": "1.0.0", "main": "build/Release/a.node", "scripts": {"install": "node-gyp rebuild --nodedir=/usr"}}' >package.json
      echo '{"targets": [{"target_name": "a", "sources": ["a.c"]}]}' >binding.gyp
      printf '#include <node_api.h>\\nNAPI_MODULE_INIT() { return exports; }\\n' >a.c
      cd ..; tar -czf addon.tgz package; echo '{"dependencies": {"addon": "file:addon.tgz"}}' >package.json; chown -R 1000 .`,
    steps: { builds: 'eval "$LINE"', 'builds again, on what it wrote': 'eval "$LINE"' },
  },
  php: {
    flags: '-d -p 9000 -v $N-data:/var/www/html',
    tight:
      'network.allow=none,network.user,security.fs-read-only,security.keep=chown+dac_override+fowner+kill+setgid+setuid,security.service',
    steps: {
      serves: `page() { ${fastCgi('page')}; }; soon page`,
      'keeps a session': fastCgi('session'),
      'saves a file': fastCgi('save'),
      'reaches its database': fastCgi('database'),
      'is backed up': 'x tar -cf /dev/null .',
    },
  },
  rabbitmq: {
    flags: '-d --hostname rabbit -p 5672 -p 15672 -v $N-data:/var/lib/rabbitmq',
    tight: 'network.user,security.fs-read-only,security.keep=setgid+setuid,security.service',
    steps: {
      starts: RABBIT_IS_UP,
      'root adds a user': 'x rabbitmqctl await_startup; x rabbitmqctl add_user ada secret',
      'enables a plugin': '$E exec -u rabbitmq $N rabbitmq-plugins enable rabbitmq_shovel',
      'starts on restored data': `echo {} >$D/restored; $E cp $D/restored $N:/var/lib/rabbitmq/; restart; ${RABBIT_IS_UP}`,
    },
  },
  sshd: {
    flags: '-d -p 22 -v $D/keys:/keys:ro -v $N-data:/home',
    // Podman leaves it out, and sshd then gives no terminal.
    podmanFlags: '--cap-add AUDIT_WRITE',
    setup: 'mkdir keys; client ssh-keygen -q -t ed25519 -N "" -f /own/keys/id',
    tight:
      'network.allow=none,network.server,security.fs-write=/etc/ssh,security.keep=chown+dac_override+fowner,security.service',
    steps: {
      'takes a login': `PATIENCE=8 soon ${SSH} touch file`,
      'gives a terminal': `${SSH} -tt tty`,
      'runs sudo': `${SSH} sudo id`,
      restarts: `restart; PATIENCE=8 soon ${SSH} ls file`,
    },
  },
  vault: {
    flags: '-d --cap-add IPC_LOCK -p 8200 -v $N-data:/vault/file',
    steps: {
      starts: 'soon client curl -fsS http://$AT:8200/v1/sys/init',
      'is unsealed': `x vault operator init -key-shares=1 -key-threshold=1 >$D/keys; x vault operator unseal $(sed -n 's/^Unseal Key 1: //p' $D/keys)`,
      'takes a login': `x vault login $(sed -n 's/^Initial Root Token: //p' $D/keys)`,
      'keeps an audit log': 'x vault audit enable file file_path=/vault/logs/audit',
      'is backed up': 'x tar -cf /dev/null /vault/file',
    },
  },
  mosquitto: {
    flags: '-d -p 1883',
    steps: {
      'takes a message': 'soon client mosquitto_pub -h $AT -r -t note -m kept',
      'keeps it through a restart': 'restart; soon client mosquitto_sub -h $AT -t note -C 1 -W 1',
    },
  },
  postfix: {
    flags: '-d -p 25',
    steps: {
      'delivers a mail': `soon client sh -c "echo by-smtp | curl -fsS --url smtp://$AT/mail.test --mail-from a@b.test --mail-rcpt ada@mail.test -T -"
        soon x grep -q by-smtp /var/mail/ada`,
      "takes a user's own":
        '$E exec -u ada $N timeout 5 sh -c "echo by-hand | /usr/sbin/sendmail ada"; soon x grep -q by-hand /var/mail/ada',
    },
  },
  vsftpd: {
    flags: '-d --init -p 21',
    steps: { 'takes an upload': 'PATIENCE=8 soon client curl -fsS -u ada:secret -T /etc/passwd ftp://$AT/copy' },
  },
  postgres: {
    flags: '-d -p 5432 -v $N-data:/data',
    steps: {
      'takes a row': `soon client psql -h $AT -U postgres -c 'create table notes as select 1 as note'`,
      'is backed up': 'x pg_dump -U postgres -f /tmp/dump',
      restarts: `restart; soon client psql -h $AT -U postgres -c 'select note from notes'`,
    },
  },
  monitor: {
    flags: '-d -p 8000',
    steps: { 'pings a host': 'PATIENCE=8 soon client curl -fsS http://$AT:8000/registry.test' },
  },
  unpacker: {
    flags: '-d -p 8000',
    steps: {
      serves: 'PATIENCE=8 soon client curl -fsS http://$AT:8000/',
      restarts: 'restart; PATIENCE=8 soon client curl -fsS http://$AT:8000/',
    },
  },
  uploads: {
    flags: '-d -p 8000',
    steps: { 'takes an upload': 'PATIENCE=8 soon client curl -fsS -T /etc/passwd http://$AT:8000/' },
  },
};
