// The first argument of socket(2). Every architecture numbers these alike.
export const AF_UNIX = 1;
export const AF_PACKET = 17;
export const AF_VSOCK = 40;
