// The first argument of socket(2). Every architecture numbers these alike.
import { quote, Refusal } from '../../oci/refusal.js';
import { wordsOf } from '../words.js';

/** By number, each family under the name that AppArmor gives it. */
export const FAMILIES =
  wordsOf(`unspec unix inet ax25 ipx appletalk netrom bridge atmpvc x25 inet6 rose decnet netbeui security key netlink packet ash econet
  atmsvc rds sna irda pppox wanpipe llc ib mpls can tipc bluetooth iucv rxrpc isdn phonet ieee802154 caif alg nfc vsock
  kcm qipcrtr smc xdp mctp`);

export const AF_UNIX = FAMILIES.indexOf('unix');

/** The calls that take a family. Either makes the kernel load that family's module. */
export const SOCKET_CALLS = ['socket', 'socketpair'];

export function familyNumber(name: string): number {
  if (FAMILIES.includes(name)) return FAMILIES.indexOf(name);
  throw new Refusal(`${quote(String(name))} is not a socket family. Write one such as unix, inet, inet6 or netlink`);
}
