/** Runs of neighbouring memory accesses, which tempt a compiler to check their page once or to forward their values. */
import { PAGE_SIZE } from '../../vm/memory/access.js';
import type { Random } from '../support/random.js';
import { anyArea, type CodeSize, freeRegister, integerInstruction, wide } from './random-instructions.js';
import * as rt from './random-runtime.js';

const DEEPEST = 2;
/** The operands that `access` uses, by size. RSI and RDI are left for addresses. */
const OPERANDS = {
  1: ['%al', '%ah', '%bl', '%cl'],
  2: ['%ax', '%bx', '%cx'],
  4: ['%eax', '%ebx', '%ecx'],
  8: ['%rax', '%rbx', '%rcx'],
};

export class Accesses {
  private readonly word: number;
  private readonly sp: string;

  constructor(
    private readonly random: Random,
    private readonly bitness: CodeSize,
    private readonly label: () => string,
  ) {
    this.word = bitness / 8;
    this.sp = wide('sp', bitness);
  }

  /** Leaves the stack as it found it. */
  stackRun(nesting = 0): string {
    const { random, bitness, word, sp } = this;
    const suffix = bitness === 64 ? 'q' : 'l';
    const register = () => wide(random.pick(['ax', 'bx', 'cx', 'dx', 'si', 'di']), bitness);
    const shared = () => rt.SHARED + random.below(0x10000);
    const si = wide('si', bitness);
    let depth = 0;
    const grow = (bytes: number, text: string) => ((depth += bytes), text);
    const slot = (room = depth) =>
      `${random.below(room - word + 1) & random.pick([-word, -word, -1])}(${sp})`;
    const always = [
      () => grow(word, `push ${register()}`),
      () => grow(word, `push ${register()}`),
      () => grow(word, `push${suffix} ${random.pick([`$${random.u32() >> 1}`, '$-3', shared(), sp])}`),
      () => (random.chance(0.2) ? grow(2, 'pushw %cx') : integerInstruction(random, bitness)),
      (bytes = word * (1 + random.below(5))) =>
        grow(bytes, random.pick([`sub $${bytes}, ${sp}`, `lea -${bytes}(${sp}), ${sp}`])),
      () => (nesting < DEEPEST ? this.enclosed(this.stackRun(nesting + 1)) : ''),
    ];
    const withSlots = [
      ...always,
      () => grow(-word, `pop ${register()}`),
      () =>
        grow(-word, `pop${suffix} ${depth < 2 * word || random.chance(0.5) ? shared() : slot(depth - word)}`),
      () => grow(word, `push${suffix} ${slot()}`),
      () => this.access(slot()),
      () => `lea ${slot()}, ${si}; ${this.access(`(${si})`)}`,
    ];
    const steps = Array.from({ length: 2 + random.below(8) }, () =>
      random.pick<() => string>(depth < word ? always : withSlots)(),
    );
    while (depth >= word && random.chance(0.85)) steps.push(grow(-word, `pop ${register()}`));
    return [...steps, depth ? `lea ${depth}(${sp}), ${sp}` : ''].join('\n');
  }

  /** The run starts just above a page boundary, and not always aligned. */
  stackRunAtPageEdge(): string {
    const [dx, { sp }] = [wide('dx', this.bitness), this];
    return `lea -128(${sp}), ${dx}; and $-${PAGE_SIZE}, ${dx}; add $${this.headroom()}, ${dx}
      xchg ${dx}, ${sp}; push ${dx}\n${this.stackRun()}\npop ${sp}`;
  }

  /** The run grows into a page that is not there. Only ring 3 survives that. */
  stackRunIntoMissingPage(): string {
    return `lea ${rt.STACK_SPACING - 1}(%rsp), %rdx; and $-${rt.STACK_SPACING}, %rdx; add $${rt.TO_USER_STACK}, %rdx
      lea -${PAGE_SIZE + rt.ON_DEMAND}(%rdx), %rsi; shr $9, %rsi; movl $0, ${rt.entryOf(rt.ON_DEMAND)}(%rsi)
      invlpg -8(%rdx); ${rt.RESUME_HERE}
      add $${this.headroom()}, %rdx; mov %rsp, (%rdx)
      ${rt.enterRing3(this.label())}\n${this.stackRun()}\npop %rsp; int $${rt.LEAVE_RING_3}`;
  }

  /** Accesses through RSI, and now and then through an alias, within a page or across its edge. */
  sameBaseRun(): string {
    const { random, bitness } = this;
    const [si, di] = [wide('si', bitness), wide('di', bitness)];
    const edge = random.chance(0.1) ? rt.END_OF_RAM : anyArea(random) + PAGE_SIZE * (1 + random.below(14));
    const start = edge + random.pick([0, 0, PAGE_SIZE / 2]) - 64;
    const offset = () => (random.below(96) - 32) & random.pick([-8, -8, -4, -1]);
    const usual = [
      () => this.access(`${offset()}(${si})`),
      () => this.access(`${offset()}(${si})`),
      (place = `${offset()}(${si})`) => `${this.access(place)}; ${this.access(place)}`,
      () => this.access(`${offset()}(${di})`),
      () => `mov %ecx, %edx; and $7, %edx; ${this.access(`${offset()}(${si}, ${wide('dx', bitness)}, 4)`)}`,
      (step = offset()) => random.pick([`add $${step}, ${si}`, `lea ${step}(${si}), ${si}`]),
    ];
    const isOnDemand = edge > rt.ON_DEMAND && edge < rt.OVERLAY;
    const takeAway = (page: number) => `${rt.unmap(page)}; invlpg ${page}`;
    const steps = Array.from({ length: 3 + random.below(6) }, () =>
      isOnDemand && random.chance(0.2) ? takeAway(edge - random.pick([0, PAGE_SIZE])) : random.pick(usual)(),
    );
    const base = random.pick([
      `mov $${start + random.below(80)}, %esi`,
      `mov ${freeRegister(random, bitness)}, %esi; and $${random.pick([0x78, 0x7f])}, %esi; add $${start}, %esi`,
    ]);
    const body = `${steps.join('\n')}\n${rt.RESUME_HERE}`;
    const walk = () => this.repeated(`${body}; add $${random.pick([1, 8, 24, -16])}, ${si}`, 12);
    return `${base}; lea ${offset()}(${si}), ${di}\n${random.chance(0.3) ? walk() : body}`;
  }

  /** A load, a store or both, of at most a word. */
  private access(place: string): string {
    const { random, word } = this;
    const register = random.pick(OPERANDS[random.pick([1, 2, 4, word, word])]);
    return random.pick([
      `${random.pick(['mov', 'mov', 'add', 'xor', 'cmp'])} ${place}, ${register}`,
      `${random.pick(['mov', 'mov', 'add', 'sbb', 'xchg'])} ${register}, ${place}`,
      random.pick([`movsbl ${place}, %ebx`, `movzwl ${place}, %eax`, `incl ${place}`, `movb $7, ${place}`]),
    ]);
  }

  /** As a subroutine, in a frame, in a loop or on a condition. */
  private enclosed(body: string): string {
    const { random, bitness, word, sp } = this;
    const [bp, dx] = [wide('bp', bitness), wide('dx', bitness)];
    const [entry, end] = [this.label(), this.label()];
    const called = (tail: string) => `call ${entry}; jmp ${end}; ${entry}: ${body}\n${tail}; ${end}:`;
    return random.pick([
      () => called('ret'),
      () => `push ${dx}; ${called(`ret $${word}`)}`,
      () => called(`pop ${dx}; jmp *${dx}`),
      // It returns elsewhere than the call has announced.
      () => `call ${entry}; ud2; ${entry}: ${body}\nmovl $${end}, (${sp}); ret; ${end}:`,
      () => `push ${bp}; mov ${sp}, ${bp}; push ${dx}\n${body}\n${this.access(`-${word}(${bp})`)}; leave`,
      () => `enter $${word * random.below(4)}, $${random.below(2)}\n${body}\nleave`,
      () => this.repeated(body, 4),
      () => `jp ${end}\n${body}\n${end}:`,
    ])();
  }

  private repeated(body: string, most: number): string {
    const [top, bp] = [this.label(), wide('bp', this.bitness)];
    return `push ${bp}; mov $${1 + this.random.below(most)}, %ebp; ${top}: ${body}\ndec %ebp; jnz ${top}; pop ${bp}`;
  }

  private headroom(): number {
    return this.word * this.random.below(6) + (this.random.chance(0.3) ? this.random.below(8) : 0);
  }
}
