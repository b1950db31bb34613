/**
 * Records the answers: `npx tsx test/integer/recorded/record.ts [SUITE...]`. Those for 64-bit code are the host processor's
 * (here an AMD EPYC), and the others are QEMU's (7.2).
 */
import { hostProcessor, qemu } from '../../support/host/oracles.js';
import { recordAnswers } from '../../support/host/recording.js';
import { recordingOf, SUITES } from '../suites.js';

const wanted = process.argv.slice(2);
for (const suite of SUITES.filter(({ name }) => wanted.length === 0 || wanted.includes(name))) {
  const trials = suite.programs().flatMap((program) => program.trials);
  recordAnswers(recordingOf(suite), trials, suite.bitness === 64 ? hostProcessor : qemu);
}
