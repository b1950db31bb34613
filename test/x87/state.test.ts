import { describe, expect, it } from 'vitest';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import { x87Operation } from '../../vm/cpu/x87/index.js';
import { Random } from '../support/random.js';
import { FORMS } from './cases.js';
import { FakeHost, MathFault, instructionAt } from './fake-host.js';

const [FLD1, FLDZ, FLDPI, FDIVP, FWAIT, FNCLEX, FNSTSW_AX] = [
  'd9e8',
  'd9ee',
  'd9eb',
  'def9',
  '9b',
  'dbe2',
  'dfe0',
];
const [FLD_M64, FLDCW, FNSTENV, FLDENV] = ['dd06', 'd92e', 'd936', 'd926'];
const ONE = 0x3fff_8000_0000_0000_0000n;

function runAt(host: FakeHost, hex: string, address: bigint): void {
  x87Operation(instructionAt(hex, address) as Instruction)?.(host);
}

describe('the x87 state', () => {
  it('powers on with exceptions unmasked and every register a zero', () => {
    const { x87, bytes } = new FakeHost();
    bytes.fill(0xa5);
    x87.powerOn();
    expect([x87.control, x87.status, x87.tagWord, x87.st(3)]).toEqual([0x40, 0, 0x5555, 0n]);
  });

  it('writes the FXSAVE fields where the architecture puts them, and no others', () => {
    const host = new FakeHost();
    host.run(FLDPI);
    host.memory.writeDoubleLE(-2);
    runAt(host, FLD_M64, 0xffff_8000_1122_3344n);
    const imageOf = (wide: boolean) => {
      const image = Buffer.alloc(512, 0xee);
      host.x87.writeFxsave(new DataView(image.buffer, image.byteOffset), wide);
      return image.toString('hex');
    };
    const rest = [
      '0010341200000000',
      'ee'.repeat(8),
      '000000000000008000c0000000000000',
      '35c26821a2da0fc90040000000000000',
      '00'.repeat(96),
      'ee'.repeat(352),
    ].join('');
    expect(imageOf(true)).toBe(`7f030030c0000605443322110080ffff${rest}`);
    expect(imageOf(false)).toBe(`7f030030c00006054433221100000000${rest}`);
  });

  it('is wholly restored from a 64-bit FXSAVE image', () => {
    const random = new Random(1);
    const host = new FakeHost();
    host.mathFault = () => {};
    const image = new DataView(new ArrayBuffer(512));
    for (let i = 0; i < 1000; i++) {
      host.memory.set(random.bytes(108));
      runAt(host, random.pick(random.pick(FORMS).encodings), random.u64());
      host.x87.writeFxsave(image, true);
      const restored = new FakeHost();
      restored.x87.readFxsave(image, true);
      expect(Buffer.from(restored.bytes).toString('hex')).toBe(Buffer.from(host.bytes).toString('hex'));
    }
  });

  it.each([
    {
      bits: 32,
      prefix: '',
      image: '7f03ffff 0038ffff ff3fffff cdabffff 06957800 0010ffff 00402301',
      code: 0x789_abcdn,
      data: 0x1234_1000n,
    },
    { bits: 16, prefix: '66', image: '7f03 0038 ff3f cdab 0695 0010 0040', code: 0x9_abcdn, data: 0x4_1000n },
  ])('splits the pointers in the $bits-bit real-mode environment', ({ prefix, image, code, data }) => {
    const host = new FakeHost();
    host.protectedMode = false;
    host.memory.writeDoubleLE(1);
    runAt(host, FLD_M64, 0x789_abcdn);
    host.run(prefix + FNSTENV);
    const expected = image.replaceAll(' ', '');
    expect(host.memory.toString('hex', 0, expected.length / 2)).toBe(expected);
    host.x87.initialize();
    host.run(prefix + FLDENV);
    expect([host.x87.lastOpcode, host.x87.lastInstructionPointer, host.x87.lastDataPointer]).toEqual([
      0x506,
      code,
      data,
    ]);
  });
});

describe('an x87 exception', () => {
  function afterUnmaskedDivisionByZero(): FakeHost {
    const host = new FakeHost();
    host.memory.writeUInt16LE(0x37b);
    host.run(FLDCW, FLD1, FLDZ, FDIVP);
    return host;
  }

  it('waits for the next waiting instruction, and until it is cleared', () => {
    const host = afterUnmaskedDivisionByZero();
    host.run(FNSTSW_AX);
    expect(host.ax).toBe(0xb084);
    expect(() => host.run(FWAIT)).toThrow(MathFault);
    host.run(FNCLEX, FWAIT);
    expect([host.x87.st(0), host.x87.st(1)]).toEqual([0n, ONE]);
  });

  it('lets the next instruction run when the CPU does not deliver it', () => {
    const host = afterUnmaskedDivisionByZero();
    host.mathFault = () => {};
    host.run(FLD1);
    expect([host.x87.st(0), host.x87.status]).toEqual([ONE, 0xa884]);
  });
});

describe('an x87 instruction', () => {
  it('changes nothing when its memory operand faults', () => {
    const inMemory = FORMS.filter(({ instruction }) => instruction.operands[0]?.kind === 'memory');
    expect(inMemory).toHaveLength(64);
    for (const { name, encodings } of inMemory) {
      for (const setup of [[], [FLDPI]]) {
        const host = new FakeHost();
        host.run(...setup);
        host.readOperand = host.writeOperand = () => {
          throw new Error('page fault');
        };
        const before = host.bytes.slice();
        expect(() => host.run(encodings[0]), name).toThrow('page fault');
        expect(host.bytes, name).toEqual(before);
      }
    }
  });

  it.each(['90', '0fae06', '0f77', '0f58c1'])('is not %s', (hex) => {
    expect(x87Operation(instructionAt(hex) as Instruction)).toBeUndefined();
  });
});
