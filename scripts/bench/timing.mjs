export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Half the width of the median's 95% confidence interval, which holds for any distribution. */
export function marginOf(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  const outside = Math.max(0, Math.floor(numbers.length / 2 - 0.98 * Math.sqrt(numbers.length)));
  return (sorted.at(-1 - outside) - sorted[outside]) / 2;
}

const shuffled = (items) =>
  items
    .map((item) => [Math.random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/**
 * Times shell snippets in turns, so that a change in the machine's load falls on all alike. `prepare` is not timed.
 * Returns, for each, its median in milliseconds and the medians of its ratios and differences to the first in the same round.
 */
export async function alternate(host, rounds, variants) {
  const turn = ({ prepare = ':', timed }, index) =>
    `${prepare}; start=$EPOCHREALTIME; { ${timed}; } </dev/null >/dev/null 2>>/run/bench.log; echo ${index} $start $EPOCHREALTIME`;
  const turns = variants.map(turn);
  // Each variant pays for the clean-up of the one before it, so every round has an order of its own.
  const script = Array.from({ length: rounds + 1 }, () => shuffled(turns));
  host.write('/run/bench.sh', `trap 'tail /run/bench.log >&2' ERR; set -e\n${script.flat().join('\n')}\n`);
  const lines = (await host.must(['bash', '/run/bench.sh'], { env: { LC_ALL: 'C' } })).split('\n').slice(turns.length);
  return compared(lines, variants.length);
}

/** From lines of a variant's index, its start and its end in seconds. */
export function compared(lines, count) {
  const samples = lines.map((line) => line.split(' ').map(Number));
  const times = Array.from({ length: count }, (_, index) =>
    samples.filter(([own]) => own === index).map(([, start, end]) => (end - start) * 1000),
  );
  return times.map((own) => ({
    ms: median(own),
    added: median(own.map((time, round) => time - times[0][round])),
    margin: marginOf(own.map((time, round) => time - times[0][round])),
    ratio: median(own.map((time, round) => time / times[0][round])),
  }));
}
