import type { Validator } from './validation.js';

export const validateProcess: Validator;
