// Rewrites the answers on an x86-64 Linux host: npx tsx test/media/recorded/record.ts
// The answers in the tree are those of an AMD EPYC (family 26).
import { recordAnswers } from '../../support/host/recording.js';
import { ALL_CASES, ANSWERS } from '../cases.js';
import { PROGRAM_ANSWERS, PROGRAM_CASES } from '../programs.js';

recordAnswers(ANSWERS, ALL_CASES);
recordAnswers(PROGRAM_ANSWERS, PROGRAM_CASES);
