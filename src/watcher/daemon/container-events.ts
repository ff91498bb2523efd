// The events of one container, from what happened to the outputs.
import { whyHarmless } from '../../advisor/known-programs.js';
import { namesOf } from '../../core/entitlements/name.js';
import { describeLoss, type Loss } from '../../evidence/confinement.js';
import { describeUse } from '../../evidence/describe.js';
import { type EventBody, fieldsOf } from '../../evidence/security-event.js';
import type { ObservedAccess } from '../../evidence/use.js';
import { bypassWarning } from '../../workload/in-force.js';
import { Folding } from '../reporting/folding.js';
import type { Addressee, Outputs } from '../reporting/outputs.js';

const LONGEST_MESSAGE = 2000;

export class ContainerEvents {
  readonly #folding: Folding;

  constructor(
    private readonly to: Addressee,
    private readonly outputs: Outputs,
  ) {
    this.#folding = new Folding((event) => outputs.tell(to, event));
  }

  #add(event: EventBody): void {
    this.outputs.metrics?.count(this.to, event);
    this.#folding.add({ ...event, message: event.message.slice(0, LONGEST_MESSAGE) });
  }

  stopped(type: 'denial' | 'finding', observed: ObservedAccess, by: readonly string[]): void {
    const [fields, entitlements] = [fieldsOf(observed), namesOf(by)];
    const [tried, names] = [describeUse(fields.use ?? observed), entitlements.join(' and ')];
    const message =
      type === 'denial'
        ? `${observed.program} could not ${tried}: stopped by ${names}`
        : `${observed.program} was seen to ${tried}: ${names} would stop that`;
    this.#add({ type, message, entitlements, ...fields, harmless: whyHarmless(observed) });
  }

  loosened(loss: Loss): void {
    this.#add({ type: 'unconfined', message: describeLoss(loss), entitlements: namesOf(loss.lost), count: 1 });
  }

  bypassed(request: readonly string[]): void {
    this.#add({
      type: 'unconfined',
      message: bypassWarning(request.join(',')),
      entitlements: namesOf(request).slice(0, 64),
      count: 1,
    });
  }

  /** Only root can cause these, and their order matters, so none is folded. */
  changed(message: string): void {
    const event = { type: 'change', message: message.slice(0, LONGEST_MESSAGE), count: 1 } as const;
    this.outputs.metrics?.count(this.to, event);
    this.outputs.tell(this.to, event);
  }

  warn = (message: string) => this.#add({ type: 'warning', message, count: 1 });

  flush = (isNow: boolean) => this.#folding.flush(isNow);
}
