// One direction of a relayed connection.
import type { Socket } from 'node:net';
import { MOST_HEAD_BYTES } from './http-request.js';

/** Ends a connection as its own end was ended, so that the peer does not take it for complete. */
export function reset(socket: Socket | undefined): void {
  if (!socket || socket.destroyed) return;
  if (socket.connecting) socket.destroy();
  // libuv refuses a reset while a shutdown is under way.
  else if (socket.writableEnded && !socket.writableFinished && !socket.writableLength) setImmediate(reset, socket);
  else socket.resetAndDestroy();
}

export class Incoming {
  /** What has come and is not yet judged. */
  held: Buffer = Buffer.alloc(0);
  wake = () => {};

  /** `holds` hears whenever bytes have to wait here, to be judged or to be read by the other end. */
  constructor(
    readonly socket: Socket,
    private readonly holds: () => void,
  ) {
    socket.on('data', this.#take).pause();
    for (const event of ['end', 'close']) socket.on(event, () => this.wake());
  }

  #take = (chunk: Buffer) => {
    this.held = this.held.length ? Buffer.concat([this.held, chunk]) : chunk;
    this.socket.pause();
    this.wake();
  };

  /** Waits until `read` makes something of the bytes. Nothing if they end first, or grow past `most`. */
  async until<T>(read: (bytes: Buffer) => T | undefined, most = MOST_HEAD_BYTES): Promise<T | undefined> {
    for (;;) {
      const found = read(this.held);
      if (found !== undefined || this.held.length > most || this.socket.readableEnded || this.socket.destroyed)
        return found;
      if (this.held.length) this.holds();
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        this.socket.resume();
      });
    }
  }

  shift(count: number): Buffer {
    const first = this.held.subarray(0, count);
    // An empty rest would keep all of it in memory.
    this.held = count < this.held.length ? this.held.subarray(count) : Buffer.alloc(0);
    return first;
  }

  async line(): Promise<string> {
    const end = await this.until((bytes) => bytes.indexOf('\n') + 1 || undefined);
    return this.shift(end ?? 0).toString('latin1');
  }

  /** Resolves once the kernel has the bytes. */
  send(other: Socket, bytes: Buffer | string): Promise<unknown> {
    const sent = new Promise((done) => other.write(bytes, 'latin1', done));
    if (other.writableLength) this.holds();
    return sent;
  }

  /** Passes on `count` bytes as they come. Gives whether all came. */
  async pass(count: number, other: Socket): Promise<boolean> {
    for (let left = count; left; ) {
      const piece = this.shift(Math.min(left, (await this.until(({ length }) => length || undefined)) ?? 0));
      if (!piece.length) return false;
      left -= piece.length;
      await this.send(other, piece);
    }
    return true;
  }

  /** From here on, nothing is judged. */
  pipeTo(other: Socket): void {
    const { socket } = this;
    socket.off('data', this.#take);
    if (this.held.length) other.write(this.shift(this.held.length));
    if (socket.readableEnded) other.end();
    else socket.pipe(other);
    socket.on('pause', this.holds);
  }
}
