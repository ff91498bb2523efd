import type { Edit } from '../../edits/edit.js';
import { define, type Entitlement, type Guide, type SearchTraits, type Traits } from '../entitlement.js';

export interface BuiltIn extends Traits {
  name: string;
  summary: string;
  guide: Guide;
  edits: readonly Edit[];
}

export function single({ name, edits, ...traits }: BuiltIn): Entitlement {
  return define('void', name, (profile) => profile.edit(...edits), traits);
}

/** Levels that exclude each other, from tightest to loosest. */
export function family(name: string, search: SearchTraits, levels: readonly BuiltIn[]): Entitlement[] {
  return levels.map((level, index) =>
    single({ ...level, search: { ...search, ...level.search }, family: name, rank: () => BigInt(index) }),
  );
}
