import type { Lifts } from '../lifter.js';

export const integerLifts: Lifts = {};
