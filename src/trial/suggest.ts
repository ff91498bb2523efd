// The loop that serves the advisor: it runs each trial that is asked for, until there is an answer.
import type { Question, Trial } from '../advisor/suggest/question.js';
import type { Advice } from '../advisor/suggest/report.js';
import { nextStep } from '../advisor/suggest/suggest.js';
import type { TrialResult } from '../evidence/trial.js';
import type { Subject } from '../workload/subjects.js';
import type { TrialOptions } from './checker.js';
import type { Runnable } from './runnable.js';
import { TrialRunner } from './runner.js';

export interface Progress {
  trying(trial: Trial): void;
  tried(trial: Trial, result: TrialResult): void;
}

/** Advice with its request in the workload's own form. */
export type Answer = Advice & { name?: string; answer: string };

export const answerFor = ({ input, answer }: Subject, advice: Advice): Answer => ({
  name: input.name,
  ...advice,
  answer: answer(advice.entitlements, advice.audit),
});

export async function suggestFor(
  runnable: Runnable,
  options: TrialOptions & Omit<Question, 'facts'>,
  progress: Progress,
): Promise<Answer> {
  const question = { facts: runnable, records: options.records, tightest: options.tightest };
  const runner = new TrialRunner(runnable, options);
  const results: TrialResult[] = [];
  let step = nextStep(question, results);
  for (; 'trial' in step; step = nextStep(question, results)) {
    progress.trying(step.trial);
    const result = await runner.run(step.trial);
    progress.tried(step.trial, result);
    results.push(result);
  }
  return answerFor(runnable, { ...step.advice, unjudged: [...step.advice.unjudged, ...runnable.notes] });
}
