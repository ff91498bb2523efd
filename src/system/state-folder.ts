import { machine } from './machine.js';

/** Where a user other than root keeps logs and histories. Root's watcher has to find it, so no other variable moves it. */
export const userStateFolder = () =>
  machine.env.HOME?.startsWith('/') ? `${machine.env.HOME}/.local/state/entitled-runc` : undefined;
