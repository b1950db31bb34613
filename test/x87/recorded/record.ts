// Rewrites answers.br on an x86-64 Linux host: npx tsx test/x87/recorded/record.ts
// The answers in the tree are those of an AMD EPYC (family 26).
import { runOnHost, saveAnswers } from '../../float/recorded/host.js';
import { ANSWERS_FILE, FORMS, changesBetween, framesOf } from '../cases.js';

const inputs = FORMS.flatMap((form) => framesOf(form));
saveAnswers(ANSWERS_FILE, runOnHost(inputs).map((output, i) => changesBetween(inputs[i], output)));
