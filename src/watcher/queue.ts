// One container's work, in order. Each container has a queue of its own, so that one with slow files holds up no other.

export class Queue {
  readonly #waiting: (() => Promise<void> | void)[] = [];
  #isWorking = false;

  /** `pause` runs after each batch of steps. */
  constructor(private readonly pause: () => Promise<void>) {}

  async #work(): Promise<void> {
    this.#isWorking = true;
    while (this.#waiting.length) {
      for (const step of this.#waiting.splice(0)) await step();
      await this.pause();
    }
    this.#isWorking = false;
  }

  /** It returns at once. A step must not fail. */
  add(step: () => Promise<void> | void): void {
    this.#waiting.push(step);
    if (!this.#isWorking) void this.#work();
  }

  /** Returns once every step so far has been taken, though there may be more by then. */
  async caughtUp(): Promise<void> {
    if (this.#isWorking) await new Promise<void>((resolve) => this.add(resolve));
  }
}
