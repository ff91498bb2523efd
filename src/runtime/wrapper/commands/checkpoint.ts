import { stateOf } from '../../../system/runtime.js';
import { noteCheckpoint } from '../checkpoint-note.js';
import { entitlementsOf } from '../container.js';
import type { Handler } from './invocation.js';

export const checkpoint: Handler = async (call) => {
  call.isPassThrough = true;
  const state = await stateOf(call.id, call.runtime());
  if (!state) return;
  const container = entitlementsOf(state);
  noteCheckpoint(call.flags, container?.spec && container.record.entitlements);
};
