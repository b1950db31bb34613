import { execFileSync, spawnSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { decode } from '../../vm/cpu/decode/decoder.js';
import { hasInstruction } from '../../vm/cpu/features.js';
import { as, codeOf, disassemble, errorsOf, hexOf, scratch, textSection } from './support.js';

const GCC_DIRECTORY = new URL('../../bin/gcc/', import.meta.url).pathname;
const CARD_FLAGS = ['-O2', '-mno-sse', '-mno-mmx', '-fcf-protection=none'];
const canRunX86 = process.arch === 'x64' && process.platform === 'linux';

const gcc = (source, ...flags) =>
  spawnSync('gcc', [`-B${GCC_DIRECTORY}`, ...flags, '-c', scratch('c.c', source), '-o', scratch('c.o')], {
    encoding: 'utf8',
  });

function lackedBy(code) {
  const lacked = [];
  for (let offset = 0; offset < code.length;) {
    const instruction = decode(code.subarray(offset, offset + 15), 0n, 64);
    if (!hasInstruction('knc', instruction)) lacked.push(instruction.mnemonic);
    offset += instruction.length;
  }
  return lacked;
}

/** Runs the cases on the host. Each leaves 16 bytes of result in RAX and RDX, and must spare the red zone. */
function runOnHost(cases, options) {
  const record = 'pushf; pop %rdx; and $0x8d5, %edx; add -8-8(%rsp), %rdx; stosq; mov %rdx, %rax; stosq';
  const source = `.globl _start; .lcomm results, ${cases.length * 16}
    _start: mov $results, %edi
    ${cases.map((body) => `movq $0x1000, -16(%rsp); ${body}; ${record}`).join('\n')}
    mov $1, %eax; mov $1, %edi; mov $results, %esi; mov $${cases.length * 16}, %edx; syscall
    mov $60, %eax; xor %edi, %edi; syscall\n`;
  expect(as([...options, '-o', scratch('run.o')], source).stderr).toBe('');
  execFileSync('ld', [scratch('run.o'), '-o', scratch('run')]);
  const { stdout, signal } = spawnSync(scratch('run'), { cwd: scratch('.') });
  return { output: stdout.toString('hex'), signal, lacked: lackedBy(textSection(scratch('run.o'))) };
}

function expectSameAsHost(cases, ...options) {
  const real = runOnHost(cases, []);
  expect(real.lacked).toHaveLength(cases.length);
  expect(runOnHost(cases, ['-march=k1om', ...options])).toEqual({ ...real, lacked: [] });
  return real;
}

const FLAG_SETTINGS = [0, 0x1, 0x4, 0x40, 0x80, 0x800, 0x880, 0x8d5].map((flags) => `push $${flags}; popf`);

describe.runIf(canRunX86)('rewritten instructions, against the real ones on the host', () => {
  it('CMOV gives the same register and flags for every condition, width and source', () => {
    const conditions =
      'o no b c nae nb nc ae e z ne nz be na nbe a s ns p pe np po l nge nl ge le ng nle g'.split(' ');
    const operands = [
      ' %rbx, %rax',
      ' %ebx, %eax',
      'w %bx, %ax',
      'q (%rsp), %rax',
      'l 4(%rsp), %eax',
      ' -16(%rsp), %ax',
    ];
    const values = 'mov $-1, %rax; movabs $0x1122334455667788, %rbx; mov %rbx, (%rsp)';
    const cases = conditions.flatMap((condition) =>
      operands.flatMap((rest) =>
        FLAG_SETTINGS.map((flags) => `${values}; ${flags}; cmov${condition}${rest}`),
      ),
    );
    expect(expectSameAsHost(cases).output).toHaveLength(cases.length * 32);
  });

  it('CMOV faults on its source even when the condition fails', () => {
    expect(expectSameAsHost(['xor %ebx, %ebx; cmovne (%rbx), %eax']).signal).toBe('SIGSEGV');
  });

  it('FCOMI and FCMOV give the same flags and stack', () => {
    const values = ['fldz', 'fld1', 'fldz; fldz; fdivp'];
    const top = 'fstpl (%rsp); mov (%rsp), %rax';
    const compares = ['fcomi', 'fcomip %st(1), %st', 'fucomi %st(2)', 'fucomip %st(1), %st'].flatMap(
      (compare) =>
        values.flatMap((a) =>
          values.map((b) => `fninit; fldpi; ${a}; ${b}; push $0x8d5; popf; ${compare}; ${top}`),
        ),
    );
    const fullStack = `fninit; fldpi; ${'fldz; '.repeat(6)} fld1`;
    const moves = 'b e be u nb ne nbe nu nae na ae a'
      .split(' ')
      .flatMap((condition) =>
        FLAG_SETTINGS.map((flags) => `${fullStack}; ${flags}; fcmov${condition} %st(7), %st; ${top}`),
      );
    const cases = [...compares, ...moves];
    expect(expectSameAsHost(cases, '--rewrite-x87').output).toHaveLength(cases.length * 32);
  });
});

describe('assembling for the card', () => {
  it.each([
    ['addsd %xmm0, %xmm1', 'addsd'],
    ['movq %xmm0, %rax', 'movq'],
    ['vaddps %ymm0, %ymm1, %ymm2', 'vaddps'],
    ['emms', 'emms'],
    ['mfence', 'mfence'],
    ['outb %al, $0x80', 'outb'],
    ['rep insw', 'insw'],
    ['lock cmpxchg16b (%rax)', 'cmpxchg16b'],
    ['clflush (%rax)', 'clflush'],
    ['prefetcht0 (%rax)', 'prefetcht0'],
    ['popcnt (%rax), %eax', 'popcnt'],
    ['fucomip %st(1), %st', 'fucomip'],
    ['sysenter', 'sysenter'],
    ['endbr64', 'endbr64'],
    ['ldmxcsr (%rax); pxor %mm0, %mm0', 'pxor'],
  ])('refuses %s by name, unless told to allow it', (statement, name) => {
    expect(errorsOf(statement, '-march=k1om')).toMatch(
      new RegExp(`k\\.s:1: Error: Knights Corner lacks '.*${name}`),
    );
    expect(hexOf(statement, '-march=k1om', '--allow-missing')).toBe(hexOf(statement));
  });

  it('keeps what the card has', () => {
    const source =
      'ldmxcsr (%rax); stmxcsr (%rax); fxsave64 (%rax); lahf; pause; rep ret; rep; stosb; rep bsf %eax, %eax; syscall';
    expect(hexOf(source, '-march=k1om')).toBe(hexOf(source));
  });

  it('turns CMOV into a branch in 32-bit code', () => {
    const code = codeOf('cmove 4(%esp), %ebx', '-march=k1om', '--32');
    expect(Buffer.from(code).toString('hex')).toBe('7408' + '508b44240858' + 'eb04' + '8b5c2404' + '89db');
  });
});

describe('gcc with -B', () => {
  const source = String.raw`
    long larger(long a, long b) { return a > b ? a : b; }
    int sign(double *x) { return *x > 0; }
    void twice(float *v) { asm("vmovaps %0, %%zmm0; vaddps %%zmm0%{cdab%}, %%zmm0, %%zmm1%{%%k1%}" :: "m"(v[16])); }`;

  it('builds C with inline KNC assembly to code that the card has', () => {
    expect(gcc(source, ...CARD_FLAGS, '-Wa,--rewrite-x87', '-pipe', '-g').stderr).toBe('');
    const code = textSection(scratch('c.o'));
    expect(lackedBy(code)).toEqual([]);
    expect(disassemble(code)).toContain('vaddps %zmm0{cdab}, %zmm0, %zmm1{%k1}');
  });

  it('names the SSE instruction that the compiler chose, and the flags that avoid it', () => {
    const { status, stderr } = gcc(source, '-O2');
    expect(status).toBe(1);
    expect(stderr).toMatch(/lacks 'comisd': .*-mno-sse/);
  });

  it('places an error in inline assembly in the C file', () => {
    expect(gcc('void f(void) {\n  asm("mfence");\n  asm("knot %k1");\n}', ...CARD_FLAGS).stderr).toMatch(
      /c\.c:2: Error: .*mfence[^]*c\.c:3: Error: knot/,
    );
  });

  it('finds the real assembler even when its own directory leads PATH', () => {
    const env = { ...process.env, PATH: `${GCC_DIRECTORY}:${process.env.PATH}` };
    expect(execFileSync('as', ['--version'], { env, encoding: 'utf8' })).toMatch(/^GNU assembler/);
  });
});
