import { nextStep } from '../../src/advisor/suggest/suggest.js';
import { emptyPolicy } from '../../src/core/policy/policy.js';
import { ANY_HOST } from '../../src/workload/model.js';
import { host } from './host.js';

export const targetFor = (spec, policy = emptyPolicy('/etc/entitled-runc/policy.toml')) => ({
  spec,
  policy,
  host: { ...host, ...ANY_HOST },
});

/** The advice, and the trials that led to it. `run` gives a trial's result. */
export function adviceFrom(question, run) {
  const [trials, results] = [[], []];
  for (;;) {
    const { trial, advice } = nextStep(question, results);
    if (advice) return { advice, trials };
    trials.push(trial);
    results.push(run(trial));
  }
}
