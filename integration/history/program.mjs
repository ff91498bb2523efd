// A list of system calls with their memory, in the form that calls.c reads.
import { allCalls } from './syscall-table.mjs';

const [MEMORY, MOST_STEPS, STEP_BYTES, IN_CHILD] = [0x2000000000, 512, 64, -1];

let numbers;

/** 64-bit fields, as a struct. */
export const words = (...values) => Buffer.from(new BigInt64Array(values.map(BigInt)).buffer);

export class Program {
  /** Each with its `name`, its `args` as they were given, and the `topic` that it was added under. */
  steps = [];
  topic = '';
  #data = [];
  #end = MEMORY + 8 + MOST_STEPS * STEP_BYTES;

  /** Whether this processor has the call. */
  has(name) {
    numbers ??= allCalls();
    return numbers.has(name);
  }

  /** The address of a copy of `value`. A string is bytes, one for each character, and gets a zero at its end. */
  put(value) {
    const bytes = typeof value === 'string' ? Buffer.from(`${value}\0`, 'latin1') : value;
    const padded = Buffer.concat([bytes], (bytes.length + 7) & ~7);
    this.#data.push(padded);
    this.#end += padded.length;
    return this.#end - padded.length;
  }

  /** An argument is a number, a string, a Buffer or an earlier step, which stands for its result. */
  call(name, ...args) {
    const step = { index: this.steps.length, name, args, topic: this.topic };
    step.values = args.map((arg) => arg.index ?? (typeof arg === 'number' ? arg : this.put(arg)));
    this.steps.push(step);
    return step;
  }

  /** The steps that `work` adds run in a child, whose exit status must then stay the same. */
  inChild(work) {
    const step = Object.assign(this.call('child', 0), { isExact: true });
    work();
    step.values[0] = this.steps.length - step.index - 1;
  }

  encode() {
    const steps = this.steps.map(({ name, args, values }) => {
      const earlier = args.reduce((bits, arg, at) => bits | (Number(arg.index !== undefined) << at), 0);
      return Buffer.concat(
        [words(name === 'child' ? IN_CHILD : this.has(name) && numbers.get(name), earlier, ...values)],
        STEP_BYTES,
      );
    });
    return Buffer.concat([words(steps.length), Buffer.concat(steps, MOST_STEPS * STEP_BYTES), ...this.#data]);
  }

  /** The steps that worked in the output `before` and not in `after`, in the order in which they ended. */
  brokenBetween(before, after) {
    const [first, second] = [before, after].map(
      (text) => new Map(text.split('\n').map((line) => line.split(' ').map(Number))),
    );
    return [...second].flatMap(([index, result]) => {
      // An execve that worked has printed nothing.
      const [step, usual = 0] = [this.steps[index], first.get(index)];
      return usual >= 0 && (step.isExact ? result !== usual : result < 0) ? [{ ...step, result }] : [];
    });
  }

  describe({ index, name, args }) {
    const show = (arg) =>
      arg.index !== undefined ? `#${arg.index}` : Buffer.isBuffer(arg) ? '…' : JSON.stringify(arg);
    return `#${index} ${name}(${args.map(show).join(', ')})`;
  }
}
