/** String instructions under REP: both directions, overlapping, and across pages. */
import { Flag } from '../../vm/cpu/architecture.js';
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import { RAX, RCX } from '../../vm/cpu/layout.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import { DATA } from '../support/host/case.js';
import { Random } from '../support/random.js';
import { encode, FORMS, isString, memoryOperands, REP, REPNE } from './forms.js';
import { aim, offsetInSegment, type Program, seedOf } from './program.js';
import { Input } from './values.js';

const BOUNDARY = DATA + 4 * PAGE_SIZE;
const SHORT = 96;
const LONG = PAGE_SIZE + 200;

/** The strings start within `reach` bytes of a page boundary, and are at most that long. */
function stringInput(random: Random, instruction: Instruction, bitness: Bitness, reach: number): Input {
  const pointers = memoryOperands(instruction);
  const { size, addressSize } = pointers[0];
  const margin = 2 * reach + 32;
  const input = new Input(random, bitness, BOUNDARY - margin, 2 * margin);
  const filler = BigInt(random.below(256)) * 0x0101010101010101n;
  // Mostly one byte, so that comparisons go on for a while and long copies compress.
  if (reach === LONG || random.chance(0.6)) {
    input.memory.fill(Number(filler & 0xffn));
    for (let i = 0; i < 6; i++) input.memory[random.below(2 * margin)] = random.below(256);
  }
  if (random.chance(0.6)) input.set({ index: RAX, size }, filler);
  const count = random.chance(0.2) ? random.below(3) : random.below(reach / size);
  // Intel and AMD disagree on whether a count of zero clears the upper halves of 32-bit pointers.
  const least = bitness === 64 && addressSize === 4 ? 1 : 0;
  input.set({ index: RCX, size: addressSize }, BigInt(Math.max(least, count)));
  const anywhere = () => BOUNDARY - reach + random.below(2 * reach);
  const first = anywhere();
  const second = random.chance(0.5) ? first + random.below(35) - 17 : anywhere();
  pointers.forEach((pointer, i) => aim(input, pointer, offsetInSegment(i ? second : first, bitness)));
  if (random.chance(0.5)) input.flags &= ~Flag.DF;
  return input;
}

export function repeatedStrings(bitness: Bitness): Program[] {
  const addressSizes = { 16: [2, 4], 32: [4], 64: [4, 8] }[bitness];
  return FORMS.filter((form) => isString(form) && form.bitnesses.includes(bitness)).flatMap((form) => {
    const random = new Random(seedOf(form.name) + bitness);
    return [REP, REPNE].flatMap((prefix) =>
      addressSizes.map((addressSize) => {
        const accepts = (found: Instruction) => memoryOperands(found)[0].addressSize === addressSize;
        const instruction = encode(random, form, { bitness, prefixes: [prefix], accepts });
        const trials = Array.from({ length: bitness === 64 ? 32 : 8 }, (_, i) => ({
          ...stringInput(random, instruction, bitness, i % 16 === 15 ? LONG : SHORT),
          code: instruction.bytes,
          undefinedFlags: 0,
        }));
        return { name: `${instruction.repeat} ${form.name}`, trials };
      }),
    );
  });
}
