/** The vector unit of Knights Corner, its mask registers and its cache hints. */
import { hex } from '../../../hex.js';
import type { Cpu } from '../../cpu.js';
import type { Instruction } from '../../decode/instruction.js';
import type { Lift, Lifts } from '../lifter.js';
import { approximationLifts } from './approximations.js';
import { arithmeticLifts } from './arithmetic.js';
import { cacheLineLifts } from './cache-lines.js';
import { conversionLifts } from './conversions.js';
import { exponentLifts } from './exponents.js';
import { integerLifts } from './integer.js';
import { maskLifts } from './masks.js';
import { moveLifts } from './moves.js';

/** There is no cache for these to act on, and they never fault. */
const CACHE_HINTS = [
  'clevict0',
  'clevict1',
  ...['0', '1', '2', 'nta', 'e0', 'e1', 'e2', 'enta'].map((level) => `vprefetch${level}`),
];

function reportUndefinedOpcode(cpu: Cpu): void {
  const fields = { thread: cpu.index, rip: hex(cpu.rip) };
  cpu.platform.log.info(fields, 'skipped an undefined opcode that does not fault on the card');
}

const allLifts = (): Lifts => ({
  ...approximationLifts(),
  ...arithmeticLifts(),
  ...cacheLineLifts(),
  ...conversionLifts(),
  ...exponentLifts(),
  ...integerLifts(),
  ...maskLifts(),
  ...moveLifts(),
  ...Object.fromEntries(CACHE_HINTS.map((mnemonic) => [mnemonic, () => undefined])),
  undoc: (b) => b.callIf(1, reportUndefinedOpcode),
});

/** Made when first needed, since many guests never use the vector unit. */
let lifts: Lifts | undefined;

export function kncLift({ features, mnemonic }: Instruction): Lift | undefined {
  return features[0] === 'KNC' ? (lifts ??= allLifts())[mnemonic] : undefined;
}
