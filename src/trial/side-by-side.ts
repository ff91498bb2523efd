// Running the trials of several containers at once.
import { availableParallelism } from 'node:os';

export interface Task<T> {
  name: string;
  /** It never overlaps with the tasks of these names. */
  needs: readonly string[];
  run(): Promise<T>;
}

/** A trial mostly waits, but its time limits assume that it gets a processor when it wants one. */
const MOST_AT_ONCE = Math.min(4, availableParallelism() + 1);

/** The results in order. After a failure nothing new starts, and what runs still gets to clean up. */
export async function sideBySide<T>(tasks: readonly Task<T>[], most = MOST_AT_ONCE): Promise<T[]> {
  const [waiting, running] = [[...tasks], new Map<Task<T>, Promise<unknown>>()];
  const [results, errors]: [T[], unknown[]] = [[], []];
  const isFree = ({ name, needs }: Task<T>) =>
    ![...running.keys()].some((other) => needs.includes(other.name) || other.needs.includes(name));
  while (running.size || (waiting.length && !errors.length)) {
    const next = running.size < most && !errors.length ? waiting.find(isFree) : undefined;
    if (!next) {
      await Promise.race(running.values());
      continue;
    }
    waiting.splice(waiting.indexOf(next), 1);
    const done = next.run().then(
      (result) => Object.assign(results, { [tasks.indexOf(next)]: result }),
      (error) => errors.push(error),
    );
    running.set(
      next,
      done.finally(() => running.delete(next)),
    );
  }
  if (errors.length) throw errors[0];
  return results;
}
