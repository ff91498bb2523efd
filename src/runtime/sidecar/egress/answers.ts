// Reading a DNS server's reply. The reply itself is passed on as it came.
import { type DecodedPacket, decode } from 'dns-packet';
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
