/** The groups of cases, each with its own recording. */
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import type { Program } from './program.js';
import { repeatedStrings } from './repeats.js';
import { producersIntoConsumers, randomSequences } from './sequences.js';
import { singleInstructions } from './single.js';

export interface Suite {
  readonly name: string;
  readonly bitness: Bitness;
  readonly programs: () => Program[];
}

const everyForm = (bitness: Bitness): Suite => ({
  name: `forms-${bitness}`,
  bitness,
  programs: () => [...singleInstructions(bitness), ...repeatedStrings(bitness)],
});

export const SUITES: readonly Suite[] = [
  everyForm(64),
  everyForm(32),
  everyForm(16),
  { name: 'sequences', bitness: 64, programs: () => [...producersIntoConsumers(), ...randomSequences(120)] },
];

export const recordingOf = ({ name }: Suite) => new URL(`recorded/${name}.br`, import.meta.url);
