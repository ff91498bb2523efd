// Drives an engine with dockerode, and prints what it saw. Usage: node dockerode-client.mjs SOCKET IMAGE
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import Docker from 'dockerode';

const [socketPath, Image] = process.argv.slice(2);
const docker = new Docker({ socketPath });
const seen = {};
const payload = (frames) => String(frames.subarray(8));

const cat = await docker.createContainer({ Image, Cmd: ['cat'], OpenStdin: true, HostConfig: { Init: true } });
await cat.start();

const attached = await cat.attach({ hijack: true, stream: true, stdin: true, stdout: true });
// dockerode sends its options as a body, which the engine may take for input.
attached.write('hijacked\n');
for await (const chunk of attached) if (String(chunk).includes('hijacked')) break;
seen.attach = 'echoed';

// As older clients attach: with no Upgrade header.
const plain = connect(socketPath);
plain.write(
  `POST /containers/${cat.id}/attach?stream=1&stdin=1&stdout=1 HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n`,
);
seen.plainHead = String((await once(plain, 'data'))[0]);
plain.write('plain\n');
seen.plain = payload((await once(plain, 'data'))[0]);
plain.destroy();

for (const hijack of [true, false]) {
  const exec = await cat.exec({ Cmd: ['sh', '-c', 'echo out; exit 3'], AttachStdout: true });
  seen[`exec ${hijack}`] = [payload(await buffer(await exec.start({ hijack }))), (await exec.inspect()).ExitCode];
}

const archive = await buffer(await cat.getArchive({ path: '/etc/group' }));
await cat.putArchive(archive, { path: '/srv' });
seen.copied = JSON.parse(
  atob((await cat.infoArchive({ path: '/srv/group' })).headers['x-docker-container-path-stat']),
).size;
seen.missing = await docker
  .getContainer('none')
  .inspect()
  .catch((error) => [error.statusCode, error.json]);

const network = await docker.createNetwork({ Name: 'réseau à part' });
seen.network = (await docker.getNetwork(encodeURIComponent('réseau à part')).inspect()).Name;
await network.remove();
await cat.remove({ force: true });
console.log(JSON.stringify(seen));
process.exit(0);
