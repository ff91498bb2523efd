import { isRefusal } from '../../core/oci/refusal.js';

export interface Finding {
  area: string;
  /** Only a `problem` makes the exit code 1. */
  status: 'ok' | 'warning' | 'problem';
  text: string;
  remedy?: string;
}

export const ok = (area: string, text: string): Finding => ({ area, status: 'ok', text });
export const warning = (area: string, text: string, remedy: string): Finding => ({
  area,
  status: 'warning',
  text,
  remedy,
});
export const problem = (area: string, text: string, remedy: string): Finding => ({
  area,
  status: 'problem',
  text,
  remedy,
});

/** From a message in our usual form: the cause, then the remedy as its last sentence. */
export function fromMessage(make: typeof problem, area: string, message: string): Finding {
  const [, cause = message, remedy = 'Correct that'] = /^(.*)\. ([A-Z].*)$/s.exec(message) ?? [];
  return make(area, cause, remedy);
}

/** One failed look must not hide the others. */
export async function examine(area: string, look: () => Finding[] | Promise<Finding[]>): Promise<Finding[]> {
  try {
    return await look();
  } catch (error) {
    if (isRefusal(error)) return [fromMessage(problem, area, error.message)];
    throw error;
  }
}
