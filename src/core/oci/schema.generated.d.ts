import type { Validator } from './validation.js';

export const validateSpec: Validator;
export const validateResources: Validator;
