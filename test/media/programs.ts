/** Short programs that take the x87, MMX and FXSAVE through the whole CPU. RDI points at their data. */
import { DOUBLE, seededValue } from '../float/values.js';
import { DATA } from '../support/host/case.js';
import { Random } from '../support/random.js';
import { packLanes, seededImage } from './cases.js';
import { bytesOf } from './forms.js';

export const PROGRAM_ANSWERS = new URL('recorded/programs.br', import.meta.url);

/** Makes the image at RDI the same on every processor: clears its opcode, pointers and MXCSR_MASK. */
const CLEAR_VARYING = '31c0 66894706 48894708 48894710 89471c';

const SOURCES = {
  // fninit; fld qword [rdi]; fmul qword [rdi+8]; fld1; faddp; fabs; fsqrt; fstp tword [rdi+16]; fnstsw ax
  'x87 arithmetic on memory': 'dbe3 dd07 dc4f08 d9e8 dec1 d9e1 d9fa db7f10 dfe0',
  // fninit; fld qword [rdi]; fld qword [rdi+8]; fucomi st1; fcmovb st1; seta cl; fst dword [rdi+16]
  'FUCOMI and FCMOV, which use RFLAGS': 'dbe3 dd07 dd4708 dbe9 dac1 0f97c1 d95710',
  // fninit; fldz; mov ecx, 4; again: fiadd dword [rdi+rcx*4]; loop again; fistp qword [rdi+24]
  'an x87 loop': 'dbe3 d9ee b904000000 da048f e2fb df7f18',
  // fninit; mov word [rdi], 0x37b; fldcw [rdi]; fld1; fldz; fdivp; fnstsw ax; wait
  'an unmasked x87 exception, which WAIT delivers': 'dbe3 66c7077b03 d92f d9e8 d9ee def9 dfe0 9b',
  // fninit; fld qword [rdi]; movq rax, mm7; movq mm0, [rdi+8]; fld st0; emms; fld1
  'MMX and the x87 by turns': 'dbe3 dd07 480f7ef8 0f6f4708 d9c0 0f77 d9e8',
  // fxsave [rdi]
  FXSAVE: `0fae07 ${CLEAR_VARYING}`,
  // fxsave64 [rdi]
  FXSAVE64: `480fae07 ${CLEAR_VARYING}`,
  // fxrstor [rdi+16]
  FXRSTOR: '0fae4f10',
  // fxrstor64 [rdi+16]
  FXRSTOR64: '480fae4f10',
  // or byte [rdi+16+27], 1; fxrstor64 [rdi+16]
  'FXRSTOR with a reserved MXCSR bit': '804f2b01 480fae4f10',
  // fxsave [rdi+8]
  'a misaligned FXSAVE': '0fae4708',
};

export const PROGRAMS = Object.entries(SOURCES).map(([name, source], index) => {
  const random = new Random(index);
  const cases = Array.from({ length: 8 }, () => {
    const memory = random.bytes(528);
    memory.set(packLanes(8, [seededValue(random, DOUBLE), seededValue(random, DOUBLE)]));
    memory.set(seededImage(random).subarray(0, 416), 16);
    const registers = new BigUint64Array(16).fill(BigInt(DATA));
    return { code: bytesOf(source), registers, flags: 0, memory, fxsave: seededImage(random) };
  });
  return { name, cases };
});

export const PROGRAM_CASES = PROGRAMS.flatMap(({ cases }) => cases);
