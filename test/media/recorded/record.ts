/** Records the answers: `npx tsx test/media/recorded/record.ts`. */
import { recordAnswers } from '../../support/host/recording.js';
import { ALL_CASES, ANSWERS } from '../cases.js';
import { PROGRAM_ANSWERS, PROGRAM_CASES } from '../programs.js';

recordAnswers(ANSWERS, ALL_CASES);
recordAnswers(PROGRAM_ANSWERS, PROGRAM_CASES);
