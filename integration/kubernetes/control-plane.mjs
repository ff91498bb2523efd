// Kubernetes' control plane, at full speed in a network namespace from which nothing routes out.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { BIN, must, PATH, run, until } from '../harness/programs.mjs';
import { rootPath } from '../harness/roots.mjs';

export const CONTROL_PLANE = ['root', 'unshare', 'nsenter', 'ip', 'openssl', 'kubernetes'];
export const PROGRAMS = `${rootPath('kubernetes')}/bin`;

/** The API server has the address of its own Service, so that pods reach it without kube-proxy. */
export const API = '10.96.0.1';

async function writeCertificates(folder) {
  const subjects = {
    api: '/CN=api',
    admin: '/O=system:masters/CN=admin',
    kubelet: '/O=system:nodes/CN=system:node:one',
  };
  const create = (name, subject, ...more) =>
    must(
      `openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout ${name}.key -out ${name}.crt`
        .split(' ')
        .concat('-subj', subject, ...more),
      { cwd: folder },
    );
  await create('ca', '/CN=ca');
  await must(['openssl', 'genrsa', '-out', `${folder}/accounts.key`]);
  const encoded = (file) => readFileSync(`${folder}/${file}`, 'base64');
  for (const [name, subject] of Object.entries(subjects)) {
    await create(
      name,
      subject,
      ...`-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:${API}`.split(' '),
    );
    const user = { 'client-certificate-data': encoded(`${name}.crt`), 'client-key-data': encoded(`${name}.key`) };
    const configuration = {
      clusters: [{ name, cluster: { server: `https://${API}`, 'certificate-authority-data': encoded('ca.crt') } }],
      users: [{ name, user }],
      contexts: [{ name, context: { cluster: name, user: name } }],
      'current-context': name,
    };
    writeFileSync(`${folder}/${name}.conf`, JSON.stringify(configuration));
  }
}

/** Starts etcd and the API server, which is all that admission needs. */
export async function controlPlane() {
  const folder = mkdtempSync(`${tmpdir()}/er-cluster-`);
  await writeCertificates(folder);
  const holder = run([
    'unshare',
    '--net',
    'sh',
    '-ec',
    `ip link set lo up; ip address add ${API} dev lo; echo; exec sleep infinity`,
  ]);
  await Promise.race([once(holder.stdout, 'data'), holder.then(({ stderr }) => Promise.reject(new Error(stderr)))]);
  const enter = ['nsenter', `--net=/proc/${holder.pid}/ns/net`];
  const env = { PATH: `${BIN}:${PROGRAMS}:${PATH}`, HOME: folder, KUBECONFIG: `${folder}/admin.conf` };
  const daemons = [holder];

  const plane = {
    folder,
    run: (command, options) => run([...enter, ...command], { cwd: folder, env, all: true, ...options }),
    must: (command, options) => must([...enter, ...command], { cwd: folder, env, ...options }),
    /** `words` are parted by white space. */
    kubectl: (words, input) => plane.must(['kubectl', ...words.split(' ')], { input: input && JSON.stringify(input) }),
    get: async (words) => JSON.parse(await plane.kubectl(`get -o json ${words}`)),
    /** Its output goes to NAME.log in the folder. */
    start: (name, words, more = []) =>
      daemons.push(plane.run(['sh', '-c', 'exec "$@" >"$0.log" 2>&1', name, ...words.trim().split(/\s+/), ...more])),
    async stop() {
      for (const daemon of daemons) daemon.kill('SIGKILL');
      await Promise.all(daemons);
      rmSync(folder, { recursive: true, force: true });
    },
  };
  plane.start('etcd', 'etcd --data-dir etcd');
  plane.start(
    'api',
    `kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address ${API} --secure-port 443 --service-cluster-ip-range 10.96.0.0/16
    --tls-cert-file api.crt --tls-private-key-file api.key --client-ca-file ca.crt --authorization-mode Node,RBAC --allow-privileged
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key --service-account-issuer https://${API}
    --kubelet-client-certificate admin.crt --kubelet-client-key admin.key --kubelet-preferred-address-types InternalIP`,
  );
  try {
    await until('the API server', async () => !(await plane.run(['kubectl', 'get', '--raw', '/readyz'])).failed, 180);
  } catch (error) {
    await plane.stop();
    throw error;
  }
  return plane;
}

/** Starts what turns a Deployment into pods on a node. */
export function startControllers(plane) {
  const common = '--kubeconfig admin.conf --leader-elect=false --secure-port 0';
  // An emulated node is slow to report.
  plane.start(
    'controllers',
    `kube-controller-manager ${common} --service-account-private-key-file accounts.key --root-ca-file ca.crt --node-monitor-grace-period 1h`,
  );
  plane.start('scheduler', `kube-scheduler ${common}`);
}
