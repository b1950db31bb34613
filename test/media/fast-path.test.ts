import { describe, expect, it } from 'vitest';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import { compose, DOUBLE, SINGLE } from '../float/values.js';
import { DATA } from '../support/host/case.js';
import { replay } from '../support/host/replay.js';
import { Random } from '../support/random.js';
import { ENGINES, Rig } from '../support/rig.js';
import {
  ALL_MASKED,
  floatShapeOf,
  FSW,
  INEXACT,
  MXCSR,
  packLanes,
  place,
  seededImage,
  viewOf,
} from './cases.js';
import { bothEncodings, bytesOf, FORMS } from './forms.js';
import { comparable } from './outcomes.js';

const INSTRUCTIONS = FORMS.flatMap((form) => bothEncodings(form, 1)).filter(
  ({ form }) => !form.includes('mxcsr'),
);
const IMAGE = seededImage(new Random(1));
viewOf(IMAGE).setUint16(FSW, 0);

/** A case whose last two operands hold the given bytes. */
function caseOf(instruction: Instruction, mxcsr: number, ...values: Uint8Array[]) {
  const registers = new BigUint64Array(16).fill(BigInt(DATA));
  const input = {
    code: instruction.bytes,
    registers,
    flags: 0,
    memory: new Uint8Array(16),
    fxsave: IMAGE.slice(),
  };
  viewOf(input.fxsave).setUint32(MXCSR, mxcsr, true);
  const operands = instruction.operands.filter(({ kind }) => kind !== 'immediate').slice(-2);
  operands.forEach((operand, i) => place(input, operand, values[i]));
  return input;
}

function repeated(instruction: Instruction, value: number): Uint8Array {
  const shape = floatShapeOf(instruction);
  if (!shape) return packLanes(8, [BigInt(Math.round(value)), 0n]);
  return new Uint8Array((shape === SINGLE ? new Float32Array(4) : new Float64Array(2)).fill(value).buffer);
}

describe.each(ENGINES)('on the %s', (engine) => {
  const rig = new Rig({ engine });
  const { counters } = rig.cpu.platform;

  const slowForms = (mxcsr: number, ...values: number[]) =>
    INSTRUCTIONS.filter((instruction) => {
      const input = caseOf(instruction, mxcsr, ...values.map((value) => repeated(instruction, value)));
      const before = counters.exactFloat + (engine === 'jit' ? rig.interpreted : 0);
      expect(replay(rig, input).vector).toBeUndefined();
      return counters.exactFloat + (engine === 'jit' ? rig.interpreted : 0) !== before;
    }).map(({ form }) => form);

  it('ordinary operands stay inline once the inexact flag is set', () => {
    expect(slowForms(ALL_MASKED | INEXACT, 0.1, 7.3)).toEqual([]);
  });

  it('exact results and zeros stay inline while it is clear', () => {
    expect(slowForms(ALL_MASKED, 3, 4)).toEqual([]);
    expect(slowForms(ALL_MASKED, 0, 4)).toEqual([]);
    expect(slowForms(ALL_MASKED, 4, 4)).toEqual([]);
    expect(slowForms(ALL_MASKED, 4, 0).filter((form) => !form.startsWith('Div'))).toEqual([]);
  });

  it('only the first rounded result takes the exact path', () => {
    rig.cpu.mxcsr = ALL_MASKED;
    const before = counters.exactFloat;
    // mov ecx, 100; cvtsi2sd xmm0, ecx; again: cvtsi2sd xmm1, ecx; divsd xmm0, xmm1; loop again
    rig.run(bytesOf('b964000000 f20f2ac1 f20f2ac9 f20f5ec1 e2f6'));
    let quotient = 100;
    for (let n = 100; n > 0; n--) quotient /= n;
    expect(viewOf(rig.cpu.vectors).getFloat64(0, true)).toBe(quotient);
    expect([rig.cpu.mxcsr, counters.exactFloat - before]).toEqual([ALL_MASKED | INEXACT, 1]);
  });

  it('the inline path agrees with the exact one', () => {
    const random = new Random(2);
    const packed = INSTRUCTIONS.filter((found) => /p[sd](2|$)/.test(found.mnemonic) && floatShapeOf(found));
    const before = counters.exactFloat;
    for (const instruction of packed) {
      const [shape, size, bias] = floatShapeOf(instruction) === SINGLE ? [SINGLE, 4, 127] : [DOUBLE, 8, 1023];
      const ordinary = () =>
        compose(shape, false, bias + random.below(50) - 25, random.u64() >> BigInt(64 - shape.fractionBits));
      for (let turn = 0; turn < 40; turn++) {
        const [x, y] = [ordinary(), ordinary()];
        // A NaN in the second lane sends the first down the exact path too.
        const [inline, exact] = [y, -1n].map((second) => {
          const operands = [
            [x, x, x, x],
            [y, second, y, y],
          ].map((lanes) => packLanes(size, lanes).subarray(0, 16));
          const { xmm, stack } = comparable(
            replay(rig, caseOf(instruction, ALL_MASKED | INEXACT, ...operands)),
          );
          const { file, index } = instruction.operands[0] as { file: string; index: number };
          const narrows = /^cvtt?pd/.test(instruction.mnemonic);
          return (file === 'mmx' ? stack : xmm).slice(32 * index).slice(0, narrows ? 8 : 2 * size);
        });
        expect(inline, instruction.form).toBe(exact);
      }
    }
    expect(counters.exactFloat - before).toBe(40 * packed.length);
  });
});
