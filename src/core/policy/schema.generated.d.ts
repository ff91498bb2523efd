import type { Validator } from '../oci/validation.js';

export const validatePolicy: Validator;
