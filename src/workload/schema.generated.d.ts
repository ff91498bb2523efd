import type { Validator } from '../core/oci/validation.js';

export const validatePod: Validator;
