import { describe, expect, it } from 'vitest';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import { SHORTCUTS } from '../../vm/cpu/x87/fast/shortcuts.js';
import { Stack } from '../../vm/cpu/x87/fast/stack.js';
import { x87Operation } from '../../vm/cpu/x87/index.js';
import { operandsOf } from '../../vm/cpu/x87/operands.js';
import { DOUBLE, LONG_DOUBLE, SINGLE, bitPattern, exponentOf, seededValue } from '../float/values.js';
import { Random } from '../support/random.js';
import { FORMS } from './cases.js';
import { FakeHost, instructionAt } from './fake-host.js';

const CASES = Number(process.env.X87_SHORTCUT_CASES ?? 1200);

/** Mostly the default control word, with operands in ST(0), ST(1) and memory. */
function prepare(host: FakeHost, random: Random, form: string): void {
  const { x87 } = host;
  x87.initialize();
  if (random.chance(0.15)) x87.control = random.u32();
  x87.status = random.u32() & 0x7f00;
  const first = seededValue(random, LONG_DOUBLE, random.pick([0, 20, -126, 127, -1022, 1023]));
  const exponent = exponentOf(LONG_DOUBLE, first);
  x87.setSt(0, first);
  x87.setSt(1, seededValue(random, LONG_DOUBLE, exponent));
  for (const index of [0, 1, 7]) x87.setEmpty(index, random.chance(index === 7 ? 0.98 : 0.02));
  const shape = form.includes('m32fp') ? SINGLE : form.includes('m64fp') ? DOUBLE : undefined;
  host.memory.writeBigUInt64LE(shape ? seededValue(random, shape, exponent) : bitPattern(random, 64));
  host.memory.writeUInt16LE(random.pick([0, 0x3fff, 0xc000, 0x7fff]), 8);
  host.flags = random.u32() & 0x8d5;
}

function stateOf(host: FakeHost): string {
  return `${Buffer.from(host.bytes.buffer).toString('hex')} ${host.memory.toString('hex', 0, 10)} ${host.flags}`;
}

describe('a shortcut is often taken, and changes nothing but the speed,', () => {
  FORMS.forEach(({ name, encodings }, seed) => {
    const instruction = instructionAt(
      encodings.find((hex) => /[19]$/.test(hex)) ?? encodings[0],
    ) as Instruction;
    const shortcut = SHORTCUTS[instruction.mnemonic];
    if (!shortcut) return;
    it(`in ${name}`, () => {
      const random = new Random(seed);
      const [quickly, exactly] = [true, false].map((useShortcuts) => x87Operation(instruction, useShortcuts));
      const [original, host] = [new FakeHost(), new FakeHost()];
      const stack = new Stack(operandsOf(instruction));
      const reset = () => {
        host.bytes.set(original.bytes);
        host.memory.set(original.memory);
        host.flags = original.flags;
        return host;
      };
      let taken = 0;
      for (let i = 0; i < CASES; i++) {
        prepare(original, random, name);
        stack.operands.bytes.set(original.memory.subarray(0, stack.operands.bytes.length));
        if (shortcut(stack.open(reset()), host)) taken++;
        const [quick, exact] = [quickly, exactly].map((operation) => {
          operation?.(reset());
          return stateOf(host);
        });
        if (quick !== exact) expect(quick, stateOf(original)).toBe(exact);
      }
      expect(taken).toBeGreaterThan(CASES / 5);
    });
  });
});
