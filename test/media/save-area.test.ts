import { describe, expect, it } from 'vitest';
import type { MachineKind } from '../../vm/config.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { Vector } from '../../vm/cpu/faults.js';
import { RDI } from '../../vm/cpu/layout.js';
import { isValidVectorArea, loadVectorArea, saveVectorArea } from '../../vm/cpu/save-area.js';
import { hostProcessor } from '../support/host/oracles.js';
import { packCase, unpackOutcome } from '../support/host/wire.js';
import { Random } from '../support/random.js';
import { DATA, ENGINES, Rig } from '../support/rig.js';
import { MXCSR, seededImage, ST0, viewOf, XMM0 } from './cases.js';
import { bytesOf } from './forms.js';

const [FXSAVE, FXSAVE64, FXRSTOR64] = ['0fae07', '480fae07', '480fae0f'].map(bytesOf);
const [LDMXCSR, STMXCSR] = ['0fae17', '0fae1f'].map(bytesOf);
const MACHINES = ['pc', 'knc'] as const;
const SOME_MXCSR = { pc: 0x5fa1, knc: 0x20_4021 };

function newRig(machine: MachineKind, engine: (typeof ENGINES)[number] = 'interpreter', seed = 1) {
  const rig = new Rig({ machine, engine });
  const { cpu } = rig;
  const random = new Random(seed);
  cpu.general[RDI] = BigInt(DATA);
  cpu.x87.readFxsave(viewOf(seededImage(random)), true);
  cpu.x87.lastInstructionPointer = 0x7f12_3456_789an;
  cpu.vectors.set(random.bytes(2048));
  for (let k = 0; k < 8; k++) cpu.setMask(k, random.u32());
  cpu.mxcsr = SOME_MXCSR[machine] ^ seed;
  return rig;
}

const imageIn = (cpu: Cpu) => cpu.mmu.read(BigInt(DATA), 512);

describe.each(MACHINES)('the vector area on %s', (machine) => {
  const { cpu } = newRig(machine);
  const area = saveVectorArea(cpu);

  it("has the layout of the card's Linux", () => {
    const view = viewOf(area);
    expect(area.length).toBe(2752);
    expect(area.subarray(0x240, 0xa40)).toEqual(cpu.vectors);
    expect([view.getUint16(0xa40, true), view.getUint16(0xa4e, true)]).toEqual([cpu.mask(0), cpu.mask(7)]);
    expect([view.getUint32(24, true), view.getUint32(0xa50, true)]).toEqual([cpu.mxcsr, cpu.mxcsr]);
    expect(view.getUint32(28, true)).toBe(machine === 'knc' ? 0x0030e07f : 0xffff);
  });

  it('carries the whole state to another thread', () => {
    const other = newRig(machine, 'interpreter', 2).cpu;
    expect(saveVectorArea(other)).not.toEqual(area);
    loadVectorArea(other, area);
    expect(saveVectorArea(other)).toEqual(area);
  });

  it('is invalid when cut short, meant for the other machine, or at odds with itself', () => {
    const flipped = (offset: number) => area.map((byte, i) => (i === offset ? byte ^ 1 : byte));
    expect(isValidVectorArea(machine, area)).toBe(true);
    expect(isValidVectorArea(machine, flipped(0xa3f))).toBe(true);
    expect(isValidVectorArea(machine, area.subarray(1))).toBe(false);
    expect(isValidVectorArea(machine === 'pc' ? 'knc' : 'pc', area)).toBe(false);
    const accepted = [5, MXCSR, 28, ST0 + 10, XMM0, 416, 511, 0x200, 0x23f, 0xa50, 2751].filter((offset) =>
      isValidVectorArea(machine, flipped(offset)),
    );
    expect(accepted).toEqual([]);
  });

  describe.each(ENGINES)('on the %s', (engine) => {
    it("starts with what the thread's FXSAVE64 writes", () => {
      const rig = newRig(machine, engine);
      rig.run(FXSAVE64);
      expect(imageIn(rig.cpu)).toEqual(area.subarray(0, 512));
    });

    it("starts with an image that a guest's FXRSTOR accepts", () => {
      const rig = newRig(machine, engine, 2);
      rig.ram.write(DATA, area.subarray(0, 512));
      expect(rig.run(FXRSTOR64)).toBeUndefined();
      expect(saveVectorArea(rig.cpu).subarray(0, 512)).toEqual(area.subarray(0, 512));
    });
  });
});

it.runIf(process.platform === 'linux' && process.arch === 'x64')(
  "the host's FXRSTOR accepts an image from pc",
  () => {
    const memory = saveVectorArea(newRig('pc').cpu).slice(0, 512);
    const registers = new BigUint64Array(16).fill(BigInt(DATA));
    const input = { code: FXRSTOR64, registers, flags: 0, memory, fxsave: seededImage(new Random(3)) };
    const { vector, fxsave = new Uint8Array() } = unpackOutcome(input, hostProcessor(packCase(input)));
    expect(vector).toBeUndefined();
    for (const [start, end] of [
      [0, 6],
      [MXCSR, MXCSR + 4],
      [ST0, 416],
    ]) {
      expect(fxsave.subarray(start, end)).toEqual(memory.subarray(start, end));
    }
  },
);

describe.each(ENGINES)('on the %s', (engine) => {
  it('only FXSAVE64 keeps the upper half of a pointer', () => {
    const rig = newRig('pc', engine);
    const pointers = [FXSAVE64, FXSAVE].map((code) => {
      rig.run(code);
      return viewOf(imageIn(rig.cpu)).getBigUint64(8, true);
    });
    expect(pointers).toEqual([0x7f12_3456_789an, 0x3456_789an]);
  });

  it("the card's FXSAVE zeroes the XMM area and leaves the end alone", () => {
    const rig = newRig('knc', engine);
    rig.ram.write(DATA, new Uint8Array(512).fill(0xaa));
    rig.run(FXSAVE64);
    expect(imageIn(rig.cpu).subarray(XMM0)).toEqual(new Uint8Array(352).fill(0xaa, 256));
  });

  it.each(MACHINES)('FXRSTOR on %s keeps the masks and the upper bits of the vectors', (machine) => {
    const rig = newRig(machine, engine);
    const { cpu } = rig;
    const [before, mask] = [cpu.vectors.slice(), cpu.mask(3)];
    rig.ram.write(DATA, saveVectorArea(cpu).fill(0xaa, XMM0, 416));
    rig.run(FXRSTOR64);
    const lowByte = (byte: number, i: number) => (machine === 'knc' ? 0 : i < 16 * 64 ? 0xaa : byte);
    expect(cpu.vectors).toEqual(before.map((byte, i) => (i % 64 < 16 ? lowByte(byte, i) : byte)));
    expect(cpu.mask(3)).toBe(mask);
  });

  it.each([
    [0x20_0000, undefined],
    [0x30_e07f, undefined],
    [0x1f80, Vector.GP],
    [0x20_1f80, Vector.GP],
    [0, Vector.GP],
    [0x60_0000, Vector.GP],
    [0x8020_0000, Vector.GP],
  ])('the card answers MXCSR %i with the fault %s', (mxcsr, vector) => {
    const rig = newRig('knc', engine);
    const { cpu } = rig;
    const expected = vector ? cpu.mxcsr : mxcsr;
    const image = saveVectorArea(cpu);
    viewOf(image).setUint32(MXCSR, mxcsr, true);
    for (const [code, bytes] of [
      [LDMXCSR, image.subarray(MXCSR)],
      [FXRSTOR64, image],
    ]) {
      cpu.mxcsr = SOME_MXCSR.knc ^ 1;
      rig.ram.write(DATA, bytes);
      expect(rig.run(code)?.vector).toBe(vector);
      rig.run(STMXCSR);
      expect(viewOf(imageIn(cpu)).getUint32(0, true)).toBe(expected);
    }
  });
});
