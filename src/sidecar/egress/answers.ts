import { type DecodedPacket, decode } from 'dns-packet';
import { plainName } from './names.js';

export function decoded(bytes: Buffer): DecodedPacket | undefined {
  try {
    return decode(bytes);
  } catch {
    return undefined;
  }
}

/** Where a reply says that its question's name leads. Records about any other name are not believed. */
export function whereItLeads({ questions = [], answers = [] }: DecodedPacket) {
  const chain = new Set(questions.slice(0, 1).map(({ name }) => plainName(name)));
  const addresses: string[] = [];
  for (const name of chain) {
    for (const record of answers.filter((one) => plainName(one.name) === name)) {
      if (record.type === 'CNAME') chain.add(plainName(record.data));
      if (record.type === 'A' || record.type === 'AAAA') addresses.push(record.data);
    }
  }
  return { aliases: [...chain].slice(1), addresses };
}
