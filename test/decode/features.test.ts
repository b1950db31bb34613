import { describe, expect, it } from 'vitest';
import { decode } from '../../vm/cpu/decode/decoder.js';
import { hasInstruction, missingInstructionAdvice } from '../../vm/cpu/features.js';
import { fromHex } from '../tables/tables.js';

const at = (hex) => decode(fromHex(hex), 0n, 64);

// prettier-ignore
const MACHINES_BY_INSTRUCTION = {
  'knc pc': {
    add: '4801d8', pause: 'f390', 'long nop': '66662e0f1f840000000000', 'rep ret': 'f3c3', 'rep bsf': 'f30fbcc3',
    lahf: '9f', syscall: '0f05', swapgs: '0f01f8', cmpxchg8b: '0fc708', rdpmc: '0f33', fsin: 'd9fe', int3: 'cc',
    inc: 'ffc0', invlpg: '0f0138', fxsave64: '480fae00', ldmxcsr: '0fae10', stmxcsr: '0fae18',
    'VEX popcnt': 'c5fab8c3', kmov: 'c5f892c8', kortest: 'c5f898ca', delay: 'c5faaef0', vaddps: '62f1680858cb',
  },
  pc: {
    cmovne: '0f45c3', fcmovb: 'dac1', fucomip: 'dfe9', cmpxchg16b: '480fc708', in: 'ec', out: 'e680', insb: 'f36c',
    outsd: '6f', emms: '0f77', pxor: '660fefc0', movnti: '0fc300', lfence: '0faee8', sfence: '0faef8',
    sysenter: '0f34', clflush: '0fae38', prefetcht0: '0f1808', prefetchw: '0f0d08', endbr64: 'f30f1efa',
    rdsspq: 'f3480f1ec8', bndcl: 'f30f1a00', cldemote: '0f1c00', 'nop /1': '0f1f08',
  },
  '': {
    popcnt: 'f30fb8c3', fisttp: 'db08', haddps: 'f20f7cc1', pshufb: '660f3800c1', crc32: 'f20f38f1c3',
    monitor: '0f01c8', rdtscp: '0f01f9', xgetbv: '0f01d0', movbe: '0f38f000', rdrand: '0fc7f0', incsspq: 'f3480faee8',
    'AVX vaddps': 'c5e858cb', 'AVX2 vpaddd': 'c5edfecb', vldmxcsr: 'c5f8ae10', vzeroupper: 'c5f877', andn: 'c4e260f2c1',
    kandw: 'c5ec41cb', kmovd: 'c5fb92c8', 'EVEX vaddps': '62f16c4858cb',
  },
};

describe('the feature tables', () => {
  for (const [machines, instructions] of Object.entries(MACHINES_BY_INSTRUCTION)) {
    it(`list the instructions that run on [${machines}]`, () => {
      for (const [name, hex] of Object.entries(instructions)) {
        const having = ['knc', 'pc'].filter((machine) => hasInstruction(machine, at(hex)));
        expect(having.join(' '), name).toBe(machines);
      }
    });
  }

  it('make later uses of the hint space NOPs', () => {
    for (const hex of ['f30f1efa', 'f3480f1ec8', 'f30f1a00', '0f1c00']) expect(at(hex).mnemonic).toBe('nop');
  });

  it('advise on a missing instruction by name', () => {
    expect(missingInstructionAdvice('knc', at('0f45c3'))).toMatch(
      /^Knights Corner lacks CMOVNE: .*gcc -B.*--machine pc/,
    );
    expect(missingInstructionAdvice('knc', at('f30f1efa'))).toMatch(/ENDBR64: .*-fcf-protection=none/);
    expect(missingInstructionAdvice('pc', at('c5edfecb'))).toMatch(/pc machine lack VPADDD \(AVX2\)/);
    expect(missingInstructionAdvice('pc', at('0f45c3'))).toBeUndefined();
  });
});
