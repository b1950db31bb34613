import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { as, codeOf, disassemble, errorsOf, hexOf, scratch, textSection } from './support.js';

const listing = (source) => disassemble(codeOf(source));
const DELAY_EAX = 'c5faaef0';

describe('the assembler', () => {
  it('writes the very object that GNU as does for ordinary source', () => {
    const source = scratch(
      'plain.s',
      `.macro twice op:vararg\n\\op\n\\op\n.endm
       f: twice vaddps %ymm1, %ymm2, %ymm3; popcnt (%rax), %ebx; cmove %eax, %ebx; addr32 incl (%eax)
       .p2align 5
       delay: .ascii "kmov %k1, %eax; # vaddps"\n`,
    );
    execFileSync('as', [source, '-o', scratch('theirs.o')]);
    expect(as([source, '-o', scratch('ours.o')]).status).toBe(0);
    expect(readFileSync(scratch('ours.o'))).toEqual(readFileSync(scratch('theirs.o')));
  });

  it('works in macros, repeats, conditionals and included files', () => {
    const included = scratch(
      'inc.s',
      '.macro op name, n\n  v\\name\\()ps %zmm\\n{badc}, %zmm1, %zmm2\n.endm\nknot %k1, %k2\n',
    );
    expect(
      listing(`.include "${included}"
        .irp n, 3, 30
          op mul, \\n
        .endr
        .set offset, 0
        .rept 2
          vmovaps %zmm0, offset(%rdi); .set offset, offset + 64
        .endr
        .if 0
          vaddps nonsense
        .endif
        .altmacro
        here: /* kor %k1, %k1 */ KXOR %K1 , %k1 ; vmovaps 2 * 64 ( %rax , %rbx , 1 << 2 ) , %zmm1 {%k1} # ; knot`),
    ).toEqual([
      'knot %k1, %k2',
      'vmulps %zmm3{badc}, %zmm1, %zmm2',
      'vmulps %zmm30{badc}, %zmm1, %zmm2',
      'vmovaps %zmm0, (%rdi)',
      'vmovaps %zmm0, 0x40(%rdi)',
      'kxor %k1, %k1',
      'vmovaps 0x80(%rax,%rbx,4), %zmm1{%k1}',
    ]);
  });

  it('settles when conditional assembly depends on the size of an instruction', () => {
    expect(listing('1: delay %eax\n.if . - 1b == 4\nspflt %ebx\n.else\nspflt %ecx\n.endif')).toEqual([
      'delay %eax',
      'spflt %ebx',
    ]);
  });

  it("lets the source's own macro have the name of an instruction", () => {
    expect(listing('.macro delay n\n.rept \\n\nspflt %eax\n.endr\n.endm\ndelay 2')).toEqual([
      'spflt %eax',
      'spflt %eax',
    ]);
  });

  it('branches to labels and local labels, with the operands in either order', () => {
    expect(listing('1: jknzd 1f, %k1; jkzd %k2, 1b; 1: jkzd.d8 1b, %k7; end: jknzd.d8 end, %k0')).toEqual([
      'jknzd 0xe, %k1',
      'jkzd 0x0, %k2',
      'jkzd 0xe, %k7',
      'jknzd 0x13, %k0',
    ]);
    expect(errorsOf('\njkzd.d8 1f, %k1\n.skip 300\n1:')).toMatch(/k\.s:2: Error: .*too large/);
  });

  it('knows the compares by the names of their predicates', () => {
    expect(
      listing('vcmpnltps %zmm1, %zmm2, %k1; vcmpunordpd %zmm1, %zmm2, %k1; vpcmpleud %zmm1, %zmm2, %k1'),
    ).toEqual([
      'vcmpps $0x5, %zmm1, %zmm2, %k1',
      'vcmppd $0x3, %zmm1, %zmm2, %k1',
      'vpcmpud $0x2, %zmm1, %zmm2, %k1',
    ]);
  });

  it('leaves symbols to the linker, in the top 2 GiB too', () => {
    codeOf(`.globl _start; _start: vpshufd $order, table+64(%rip), %zmm1; vmovaps table(,%rax,8), %zmm2; jkzd far, %k1
            .set order, 0x1b`);
    const symbols = ['--defsym=table=0xffffffff80002000', '--defsym=far=0xffffffff80000100'];
    execFileSync('ld', ['-Ttext=0xffffffff80001000', ...symbols, scratch('k.o'), '-o', scratch('k.elf')]);
    expect(disassemble(textSection(scratch('k.elf')), 0xffffffff80001000n)).toEqual([
      'vpshufd $0x1b, 0x1035(%rip), %zmm1  # 0xffffffff80002040',
      'vmovaps -0x7fffe000(,%rax,8), %zmm2',
      'jkzd 0xffffffff80000100, %k1',
    ]);
  });

  it('reads standard input, several files and response files, and passes options on', () => {
    const files = [scratch('a.s'), '-', `@${scratch('options', `-o "${scratch('a b.o')}"`)}`];
    scratch('a.s', '.macro wait\ndelay %eax\n.endm\n');
    const { stdout } = as(
      [...files, '--defsym', 'count=2', '--MD', scratch('a.d')],
      '.print "hi"\n.rept count\nwait\n.endr\n',
    );
    expect(stdout).toBe('hi\n');
    expect(Buffer.from(textSection(scratch('a b.o'))).toString('hex')).toBe(DELAY_EAX.repeat(2));
    expect(readFileSync(scratch('a.d'), 'utf8')).not.toContain('prelude');
  });

  it('gives each instruction its line in the debug information', () => {
    expect(hexOf('nop\ndelay %eax\n\ndelay %eax', '-g')).toBe(`90${DELAY_EAX.repeat(2)}`);
    const table = execFileSync('readelf', ['--debug-dump=decodedline', scratch('k.o')], { encoding: 'utf8' });
    expect(table).toMatch(/k\.s +2 +0x1\b[^]*k\.s +4 +0x5\b/);
  });

  it.each([
    ['vaddps %zmm1, %zmm2', 'the operands must be (%zmm or memory, %zmm, %zmm)'],
    ['vaddps %zmm1, %zmm2, %zmm32', "bad register name '%zmm32'"],
    ['vaddps (%rax){sint8}, %zmm2, %zmm3', '{sint8} is not possible; a memory operand allows {1to16}'],
    ['vaddpd (%rax){1to16}, %zmm2, %zmm3', 'allows {1to8} {4to8}'],
    ['vaddps {rz}, (%rax), %zmm2, %zmm3', '{rz} is not possible'],
    ['vaddps {rz}, %zmm1{cdab}, %zmm2, %zmm3', 'cannot be combined'],
    ['vaddps %zmm1, %zmm2{cdab}, %zmm3', 'must follow the first source'],
    ['vaddps %zmm1, %zmm2, %zmm3{%k1}{z}', '{z} is not possible'],
    ['vaddps %zmm1, %zmm2, %zmm3{%k0}', '%k1 to %k7'],
    ['vaddps %zmm1{%k1}, %zmm2, %zmm3', 'follow the destination'],
    ['vaddps %zmm1{eh}, %zmm2, %zmm3', '{eh} is not possible'],
    ['vpermd %zmm1{cdab}, %zmm2, %zmm3', 'allows no modifier'],
    ['vgatherdps (%rax,%zmm1,4), %zmm2', 'a write mask is required'],
    ['vgatherdps (%rax,%zmm1,4), %zmm1{%k1}', 'must differ from the index'],
    ['vmovaps (%rax,%rsp), %zmm1', 'not a valid address'],
    ['vmovaps (%rax,%ebx), %zmm1', 'not a valid address'],
    ['vmovaps (%rax,%rbx,3), %zmm1', 'the scale must be'],
    ['vmovaps 0x80000000(%rax), %zmm1', 'exceeds 32 bits'],
    ['vmovaps (%rax, %zmm1', 'unbalanced'],
    ['vpshufd $256, %zmm1, %zmm2', 'does not fit in a byte'],
    ['kand %k1, %k2{%k3}', '{%k3} is not possible'],
    ['vdivps %zmm1, %zmm2, %zmm3', 'not a Knights Corner instruction'],
    ['kmovw %k1, %eax', "`kmovw' is not a Knights Corner instruction"],
  ])('refuses %s with file and line, and leaves no object', (statement, message) => {
    const [, first] = errorsOf(`delay %eax\n${statement}`).split('\n');
    expect(first).toMatch(/^k\.s:2: Error: /);
    expect(first).toContain(message);
    expect(existsSync(scratch('k.o'))).toBe(false);
  });

  it.each(['utf8', 'utf16le'] as const)('takes %s with a byte-order mark, under its own name', (encoding) => {
    const source = (text) => scratch('marked.s', Buffer.from(`\ufeff${text}\r\n`, encoding));
    expect(as([source('delay %eax'), '-o', scratch('k.o'), '--MD', scratch('k.d')]).stderr).toBe('');
    expect(Buffer.from(textSection(scratch('k.o'))).toString('hex')).toBe(DELAY_EAX);
    expect(readFileSync(scratch('k.d'), 'utf8').match(/[\w-]+\.s\b/g)).toEqual(['marked.s']);
    expect(as([source('nop\r\nknot %k1'), '-o', scratch('k.o')]).stderr).toMatch(/marked\.s:2: Error: knot/);
  });

  it('reports a missing file as GNU as does', () => {
    const args = [scratch('absent.s'), '-o', scratch('k.o')];
    const { status, stderr } = spawnSync('as', args, {
      encoding: 'utf8',
      env: { ...process.env, LC_ALL: 'C' },
    });
    expect(as(args)).toEqual({ status, stdout: '', stderr });
  });

  it('places errors inside macros and after line markers', () => {
    expect(errorsOf('.macro m\nknot %k1\n.endm\nm')).toMatch(
      /^k\.s: Assembler messages:\nk\.s:2: Error: knot: .*\nk\.s:4: +Info/,
    );
    expect(errorsOf('# 40 "other.S"\nknot %k1')).toMatch(/^other\.S:40: Error: knot: /m);
  });
});
