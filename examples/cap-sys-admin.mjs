// A custom entitlement. List this file under `plugins` in the policy, or add it to an EntitlementsManager.
import { voidEntitlement } from 'entitled-runc';

export const capSysAdmin = voidEntitlement(
  'security.custom.cap-sys-admin',
  (profile) => profile.addCapabilities('CAP_SYS_ADMIN'),
  { summary: 'Grants CAP_SYS_ADMIN, and the system calls that it needs' },
);
