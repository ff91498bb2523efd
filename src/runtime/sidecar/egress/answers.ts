// Reading a DNS server's reply. The reply itself is passed on as it came, but for a key that would hide a site's name.
import { type DecodedPacket, decode, encode } from 'dns-packet';
import { orNothing } from '../../../core/oci/refusal.js';
import { canonicalName } from './names.js';

const decoded = (bytes: Buffer) => orNothing(() => decode(bytes));

/** As much of a message as can be read. It may be cut short, or have a record that the decoder fails on. */
export function readMessage(bytes: Buffer): DecodedPacket | undefined {
  if (bytes.length <= 12 || bytes.readUInt16BE(4) !== 1) return undefined;
  const whole = decoded(bytes);
  if (whole) return whole;
  const shorter = Buffer.from(bytes);
  shorter.writeUInt32BE(0, 8);
  let best: DecodedPacket | undefined;
  for (let [least, most] = [0, bytes.readUInt16BE(6)]; least <= most; ) {
    const answers = (least + most) >> 1;
    shorter.writeUInt16BE(answers, 6);
    const packet = decoded(shorter);
    [best, least, most] = packet ? [packet, answers + 1, most] : [best, least, answers - 1];
  }
  return best;
}

/** Where a reply says that its question's name leads. Records about any other name are not believed. */
export function whereItLeads({ questions = [], answers = [], additionals = [] }: DecodedPacket) {
  const chain = new Set(questions.slice(0, 1).map(({ name }) => canonicalName(name)));
  const records = questions[0]?.type === 'SRV' ? [...answers, ...additionals] : answers;
  const addresses: string[] = [];
  for (const name of chain) {
    for (const record of records.filter((one) => canonicalName(one.name) === name)) {
      if (record.type === 'CNAME') chain.add(canonicalName(record.data));
      if (record.type === 'SRV') chain.add(canonicalName(record.data.target));
      if (record.type === 'A' || record.type === 'AAAA') addresses.push(record.data);
    }
  }
  return { aliases: [...chain].slice(1), addresses };
}

const SERVICE_BINDINGS = ['UNKNOWN_64', 'UNKNOWN_65'];
const [MANDATORY, ECH] = [0, 5];

/** The data of an SVCB or HTTPS record, as RFC 9460 has it, without its ECH key. Nothing for a record that is of no use without. */
function bindingWithoutEch(data: Buffer): Buffer | undefined {
  let at = 2;
  while (data.readUInt8(at)) at += 1 + data.readUInt8(at);
  const kept = [data.subarray(0, ++at)];
  for (let end = at; at < data.length; at = end) {
    end = at + 4 + data.readUInt16BE(at + 2);
    const [key, value] = [data.readUInt16BE(at), data.subarray(at + 4, end)];
    if (key === MANDATORY && value.some((byte, index) => index % 2 && byte === ECH && !value[index - 1]))
      return undefined;
    if (key !== ECH) kept.push(data.subarray(at, end));
  }
  return Buffer.concat(kept);
}

/** With an ECH key, a browser would hide the site's name from the relay, and be refused. */
export function withoutEch(bytes: Buffer, reply: DecodedPacket): Buffer {
  const { questions = [], answers = [] } = reply;
  if (!SERVICE_BINDINGS.includes(questions[0]?.type ?? '')) return bytes;
  const stripped = answers.flatMap((record) => {
    if (!SERVICE_BINDINGS.includes(record.type)) return record;
    const data = orNothing(() => bindingWithoutEch((record as { data: Buffer }).data));
    return data ? ({ ...record, data } as typeof record) : [];
  });
  const additionals = reply.additionals?.filter(({ type }) => !SERVICE_BINDINGS.includes(type));
  const written = orNothing(() => encode({ ...reply, answers: stripped, additionals }));
  // Names are written in full here, and the client may have no room for a longer reply.
  return written && written.length <= Math.max(bytes.length, 512)
    ? written
    : encode({ ...reply, answers: [], authorities: [], additionals: [] });
}
