import { describe, expect, it } from 'vitest';
import { Attribute, Cr0, Cr4, Flag } from '../../vm/cpu/architecture.js';
import { Vector } from '../../vm/cpu/faults.js';
import { DS, ES, RDI, RSI, SS } from '../../vm/cpu/layout.js';
import { saveVectorArea } from '../../vm/cpu/save-area.js';
import { enterBitness } from '../support/host/replay.js';
import { Random } from '../support/random.js';
import { DATA, ENGINES, Rig } from '../support/rig.js';
import { ALL_MASKED } from './cases.js';
import { bothEncodings, bytesOf, FORMS } from './forms.js';

const { UD, NM, GP, PF, AC, MF, XM } = Vector;
const INSTRUCTIONS = FORMS.flatMap((form) => bothEncodings(form));
const END_OF_RAM = 16 * 2 ** 20;
const [FLD1, FNINIT, WAIT, FXSAVE, FXRSTOR] = ['d9e8', 'dbe3', '9b', '0fae07', '0fae0f'];
const [FLD_QWORD, FSTP_QWORD] = ['dd07', 'dd1f'];

describe.each(ENGINES)('on the %s', (engine) => {
  function newRig(machine: 'pc' | 'knc' = 'pc') {
    const rig = new Rig({ engine, machine });
    rig.cpu.general[RDI] = BigInt(DATA);
    return { rig, cpu: rig.cpu, vectorOf: (hex: string) => rig.run(bytesOf(hex))?.vector };
  }

  it('every MMX and SSE form obeys CR0.EM, CR0.TS and CR4.OSFXSR', () => {
    const { rig, cpu } = newRig();
    const { cr0, cr4 } = cpu;
    for (const { bytes, form, mnemonic, operands } of INSTRUCTIONS) {
      const usesSse =
        /^cvt|mxcsr|^u?comi/.test(mnemonic) || operands.some((o) => 'file' in o && o.file === 'vector');
      const vectors = [
        [Cr0.EM | Cr0.TS, 0],
        [Cr0.TS, 0],
        [Cr0.TS, Cr4.OSFXSR],
      ].map(([set, cleared]) => {
        cpu.cr0 = cr0 | set;
        cpu.cr4 = cr4 & ~cleared;
        return rig.run(bytes)?.vector;
      });
      expect(vectors, form).toEqual([UD, NM, usesSse ? UD : NM]);
    }
  });

  it('the card has none of them but LDMXCSR and STMXCSR', () => {
    const { rig } = newRig('knc');
    const present = INSTRUCTIONS.filter(({ bytes }) => rig.run(bytes)?.vector !== UD);
    expect(present.map(({ mnemonic }) => mnemonic)).toEqual(['ldmxcsr', 'stmxcsr']);
  });

  it('no form changes a zmm register above its low 128 bits', () => {
    const { rig, cpu } = newRig();
    const before = new Random(1).bytes(2048);
    const upper = (bytes: Uint8Array) => Buffer.from(bytes.filter((_, i) => i % 64 >= 16 || i >= 1024));
    cpu.vectors.set(before);
    for (const { bytes } of INSTRUCTIONS) {
      cpu.mxcsr = ALL_MASKED;
      rig.run(bytes);
    }
    expect(cpu.vectors).not.toEqual(before);
    expect(upper(cpu.vectors)).toEqual(upper(before));
  });

  it('a page fault leaves the x87, MMX and SSE state as it was', () => {
    const { rig, cpu } = newRig();
    cpu.vectors.set(new Random(2).bytes(2048));
    rig.run(bytesOf(FNINIT + FLD1));
    cpu.general[RDI] = BigInt(END_OF_RAM);
    const before = Buffer.from(saveVectorArea(cpu));
    const inMemory = INSTRUCTIONS.filter(({ operands }) => operands.some(({ kind }) => kind === 'memory'));
    for (const code of [
      ...inMemory.map(({ bytes }) => bytes),
      ...[FLD_QWORD, FSTP_QWORD, FXRSTOR].map(bytesOf),
    ]) {
      expect([rig.run(code)?.vector, before.equals(saveVectorArea(cpu))]).toEqual([PF, true]);
    }
  });

  it.each(['pc', 'knc'] as const)('the x87 and FXSAVE obey CR0 on %s', (machine) => {
    const { cpu, vectorOf } = newRig(machine);
    const cr0 = cpu.cr0 & ~Cr0.MP;
    const under = (bits: number, programs: string[]) => {
      cpu.cr0 = cr0 | bits;
      return programs.map(vectorOf);
    };
    const programs = [FNINIT, FLD1, FXSAVE, FXRSTOR, WAIT];
    expect(under(0, programs)).toEqual([undefined, undefined, undefined, undefined, undefined]);
    expect(under(Cr0.EM | Cr0.MP, programs)).toEqual([NM, NM, NM, NM, undefined]);
    expect(under(Cr0.TS, programs)).toEqual([NM, NM, NM, NM, undefined]);
    expect(under(Cr0.TS | Cr0.MP, programs)).toEqual([NM, NM, NM, NM, NM]);
  });

  it('a pending x87 exception is #MF only with CR0.NE', () => {
    const { cpu, vectorOf } = newRig();
    cpu.x87.control = 0x37e;
    cpu.x87.status = 1;
    expect(vectorOf(WAIT)).toBe(MF);
    cpu.cr0 &= ~Cr0.NE;
    expect(vectorOf(WAIT)).toBeUndefined();
  });

  it('an unmasked SSE exception is #UD without CR4.OSXMMEXCPT, and is flagged either way', () => {
    const { cpu, vectorOf } = newRig();
    const zeroByZero = '0f57c0 0f5ec0';
    for (const expected of [XM, UD]) {
      cpu.mxcsr = 0;
      expect([vectorOf(zeroByZero), cpu.mxcsr]).toEqual([expected, 1]);
      cpu.cr4 &= ~Cr4.OSXMMEXCPT;
    }
  });

  it('LDMXCSR changes the rounding of the next instruction', () => {
    const { rig, cpu } = newRig();
    rig.ram.write(DATA, bytesOf('a01f0000 a05f0000 00002040'));
    // ldmxcsr [rdi]; cvtss2si eax, [rdi+8]; ldmxcsr [rdi+4]; cvtss2si ecx, [rdi+8], where that is 2.5
    rig.run(bytesOf('0fae17 f30f2d4708 0fae5704 f30f2d4f08'));
    expect([cpu.general[0], cpu.general[1]]).toEqual([2n, 3n]);
  });

  it('MOVSD and CMPSD without a prefix are still string instructions', () => {
    const { rig, cpu, vectorOf } = newRig();
    cpu.cr0 |= Cr0.TS;
    cpu.general[RSI] = BigInt(DATA + 16);
    rig.ram.write(DATA + 16, bytesOf('01020304'));
    expect(vectorOf('a5 a7')).toBeUndefined();
    expect([cpu.general[RDI], cpu.mmu.read(BigInt(DATA), 4)]).toEqual([
      BigInt(DATA + 8),
      bytesOf('01020304'),
    ]);
  });

  it('operands are held to their segment', () => {
    const { cpu, vectorOf } = newRig();
    const programs = [FLD_QWORD, FSTP_QWORD, FXSAVE, '0f2807', '0f6f07'];
    enterBitness(cpu, 32);
    cpu.setSegment(DS, { ...cpu.segment(ES), limit: DATA + 511 });
    cpu.modeChanged();
    expect(programs.map(vectorOf)).toEqual(programs.map(() => undefined));
    cpu.setSegment(DS, { ...cpu.segment(ES), limit: DATA + 6 });
    cpu.modeChanged();
    expect(programs.map(vectorOf)).toEqual(programs.map(() => GP));
  });

  it('outside 64-bit mode FXSAVE stops after xmm7', () => {
    const { cpu, vectorOf } = newRig();
    cpu.vectors.fill(0xaa);
    enterBitness(cpu, 32);
    vectorOf(FXSAVE);
    expect(cpu.mmu.read(BigInt(DATA), 512).lastIndexOf(0xaa)).toBe(287);
  });

  it('ring 3 is held to its pages and to alignment checking', () => {
    const { rig, cpu, vectorOf } = newRig();
    cpu.privilege = 3;
    cpu.cr0 |= Cr0.AM;
    cpu.controlFlags |= Flag.AC;
    cpu.setSegment(SS, { ...cpu.segment(SS), attributes: cpu.segment(SS).attributes | Attribute.DPL });
    cpu.modeChanged();
    cpu.general[RDI] = BigInt(DATA + 4);
    expect([FLD_QWORD, '0f6f07', '0f1007'].map(vectorOf)).toEqual([AC, AC, undefined]);
    cpu.general[RDI] = BigInt(END_OF_RAM);
    const [USER, WRITE] = [4, 2];
    const errorCodes = [FLD_QWORD, FXSAVE].map((hex) => rig.run(bytesOf(hex))?.errorCode);
    expect(errorCodes).toEqual([USER, USER | WRITE]);
  });
});
