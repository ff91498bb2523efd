import type { Validator } from '../core/oci/validation.js';

export const validateHistory: Validator;
export const validateWatcher: Validator;
export const validateExport: Validator;
export const validateConfinement: Validator;
