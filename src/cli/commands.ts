import { addAccept } from './accept.js';
import { addAdmission } from './admission.js';
import { addAllow } from './allow.js';
import { addAppArmor } from './apparmor.js';
import { addCheck } from './check.js';
import { addCompletion } from './completion.js';
import { addDoctor } from './doctor.js';
import { addEvents } from './events.js';
import { addExplain } from './explain.js';
import { addHistory } from './history.js';
import { addInstall } from './install.js';
import { addLaunchers } from './launchers.js';
import { addList } from './list.js';
import { addNode } from './node.js';
import { addPs } from './ps.js';
import { addRevert } from './revert.js';
import { addSuggest } from './suggest.js';
import { addWatch } from './watch.js';
import { addWhy } from './why.js';

/** In the order of the help. */
export const COMMANDS = [
  addList,
  addExplain,
  addCheck,
  addSuggest,
  addWhy,
  addWatch,
  addHistory,
  addEvents,
  addPs,
  addAccept,
  addAllow,
  addRevert,
  addInstall,
  addLaunchers,
  addAdmission,
  addNode,
  addDoctor,
  addAppArmor,
  addCompletion,
];
