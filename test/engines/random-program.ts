/** Writes a random program. It never ends, and whatever it does the runtime keeps it going. */
import { CONDITION_NAMES } from '../../vm/cpu/lift/flags.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import type { Random } from '../support/random.js';
import { Accesses } from './random-accesses.js';
import {
  anyArea,
  type CodeSize,
  freeRegister,
  integerInstruction,
  kncInstruction,
  sseInstruction,
  wide,
} from './random-instructions.js';
import * as rt from './random-runtime.js';

const ROUTINES = 8;
/** The last routines are 32-bit code. */
const FIRST_32_BIT = 6;
const DEEPEST = 2;
const { RESUME_HERE } = rt;

/** Delivery modes in the APIC's command register, with the shorthands for all others and for the sender. */
const IPIS = [0xc0000 + rt.IPI_VECTOR, 0x40000 + rt.IPI_VECTOR, 0xc0400];

type Choice = readonly [weight: number, write: () => string];

/** A routine calls only later ones. */
class Routine {
  private readonly bitness: CodeSize;
  private readonly choices: readonly Choice[];
  private depth = 0;
  private labels = 0;

  constructor(
    private readonly random: Random,
    private readonly index: number,
  ) {
    this.bitness = index < FIRST_32_BIT ? 64 : 32;
    this.choices = [...this.plainChoices(), ...this.controlChoices(), ...this.systemChoices()];
  }

  write(): string {
    const { random, index } = this;
    // Each has its own page, as rewritten pages are compiled reluctantly, and most run on into the next.
    return `.code${this.bitness}; .balign ${PAGE_SIZE}; .skip ${PAGE_SIZE - random.below(1500)}
      routine_${index}: ${this.block(12 + random.below(12))}
      patch_${index}: add $0x12345678, %eax
      ${this.block(3)}
      ret
      far_routine_${index}: call routine_${index}; lret`;
  }

  private block(length: number): string {
    const total = this.choices.reduce((sum, [weight]) => sum + weight, 0);
    return Array.from({ length }, () => {
      let left = this.random.below(total);
      return (this.choices.find(([weight]) => (left -= weight) < 0) as Choice)[1]();
    }).join('\n');
  }

  private nested(): string {
    if (this.depth === DEEPEST) return integerInstruction(this.random, this.bitness);
    this.depth++;
    const block = this.block(1 + this.random.below(6));
    this.depth--;
    return block;
  }

  private label(): string {
    return `.L${this.index}_${this.labels++}`;
  }

  private wide(name: string): string {
    return wide(name, this.bitness);
  }

  private plainChoices(): Choice[] {
    const { random, bitness } = this;
    const accesses = new Accesses(random, bitness, () => this.label());
    const shared = () => rt.SHARED + random.below(0x10000);
    return [
      [100, () => integerInstruction(random, bitness)],
      [12, () => `xor ${shared()}, ${freeRegister(random, bitness)}`],
      [8, () => sseInstruction(random, bitness)],
      [bitness === 64 ? 8 : 0, () => kncInstruction(random)],
      [4, () => this.repeatedString()],
      [12, () => accesses.sameBaseRun()],
      [5, () => accesses.stackRun()],
      [5, () => accesses.stackRunAtPageEdge()],
      [bitness === 64 ? 3 : 0, () => accesses.stackRunIntoMissingPage()],
      [2, () => `pushf; pop ${this.wide('dx')}; add %edx, checksum`],
      [2, () => `push ${this.wide('bx')}\n${this.nested()}\npop ${this.wide('si')}`],
    ];
  }

  private repeatedString(): string {
    const { random } = this;
    const start = () => anyArea(random) + 0x2000 + random.below(0xc000);
    const source = start();
    const destination = random.chance(0.4) ? source + random.below(40) - 20 : start();
    const name = random.pick(['movs', 'movs', 'stos', 'lods', 'cmps', 'scas']);
    const suffix = random.pick(this.bitness === 64 ? ['b', 'w', 'l', 'q'] : ['b', 'w', 'l']);
    return `mov $${source}, %esi; mov $${destination}, %edi; and $${random.pick([3, 31, 31, 511])}, %ecx
      ${random.pick(['cld', 'cld', 'std', ''])}
      ${random.pick(['rep', 'rep', 'repne', ''])} ${name}${suffix}; ${RESUME_HERE}`;
  }

  private controlChoices(): Choice[] {
    const { random } = this;
    const jumpIf = () => `j${random.pick(CONDITION_NAMES)}`;
    const loop = (top = this.label(), counter = this.wide('bp')) =>
      `push ${counter}; mov $${1 + random.below(this.depth ? 4 : 24)}, %ebp
      ${top}: ${this.nested()}
      ${random.pick(['dec %ebp', 'sub $1, %ebp'])}; jnz ${top}; pop ${counter}`;
    const twoWays = (otherwise = this.label(), end = this.label()) =>
      `${jumpIf()} ${otherwise}\n${this.nested()}\njmp ${end}\n${otherwise}: ${this.nested()}\n${end}:`;
    const oneWay = (end = this.label()) => `${jumpIf()} ${end}\n${this.nested()}\n${end}:`;
    return [
      [6, () => loop()],
      [4, () => (this.depth ? loop() : this.nestedLoops())],
      [5, () => twoWays()],
      [8, () => oneWay()],
      [3, () => this.jumpTable()],
      [7, () => this.call()],
    ];
  }

  /** Their counters are the halves of EBP. A branch may leave either loop, or enter the inner one in its middle. */
  private nestedLoops(): string {
    const { random } = this;
    const [outer, inner, middle, next, end] = Array.from({ length: 5 }, () => this.label());
    const perhapsTo = (target: string) =>
      random.chance(0.35) ? `j${random.pick(CONDITION_NAMES)} ${target}` : '';
    const plain = () => integerInstruction(random, this.bitness);
    return `push ${this.wide('bp')}; mov $${1 + random.below(6)} << 16, %ebp
      ${outer}: mov $${1 + random.below(6)}, %bp; ${plain()}; ${perhapsTo(middle)}
      ${inner}: ${this.nested()}\n${perhapsTo(random.pick([next, next, end]))}
      ${middle}: ${plain()}; dec %bp; jnz ${inner}
      ${next}: ${plain()}; sub $0x10000, %ebp; jae ${outer}
      ${end}: pop ${this.wide('bp')}`;
  }

  private jumpTable(): string {
    const [table, ...arms] = Array.from({ length: 5 }, () => this.label());
    const end = this.label();
    const bodies = arms.map((arm) => `${arm}: ${this.nested()}\n${this.random.pick([`jmp ${end}`, ''])}`);
    return `mov ${freeRegister(this.random, this.bitness)}, %edx; and $3, %edx
      jmp *${table}(, ${this.wide('dx')}, 8); ${table}: .quad ${arms.join()}
      ${bodies.join('\n')}\n${end}:`;
  }

  private call(): string {
    const { random, index, bitness } = this;
    if (index === ROUTINES - 1) return '';
    const callee = index + 1 + random.below(ROUTINES - 1 - index);
    if (bitness === 64 && callee >= FIRST_32_BIT) return `lcall *gate_${callee}`;
    const [back, dx] = [this.label(), this.wide('dx')];
    return random.pick([
      `call routine_${callee}`,
      `call routine_${callee}`,
      `mov $routine_${callee}, %edx; call *${dx}`,
      // A return that no call has announced.
      `push $${back}; jmp routine_${callee}; ${back}:`,
    ]);
  }

  /** In ring 3 the privileged ones fault, and are skipped. */
  private systemChoices(): Choice[] {
    const { random, bitness } = this;
    const victim = () => `patch_${random.pick([1, 3, 6])}`;
    const unmap = (page = rt.ON_DEMAND + PAGE_SIZE * random.below(16)) =>
      `${rt.unmap(page)}; ${random.pick([`invlpg ${page}`, ''])}; ${RESUME_HERE}`;
    const rewriteNext = (next = this.label()) => `mov %cl, ${next} + 1; ${next}: xor $0x12345678, %eax`;
    const locked = (retry = this.label(), held = this.label()) =>
      `${retry}: lock btsl $0, spinLock; jnc ${held}; pause; jmp ${retry}
      ${held}: ${integerInstruction(random, bitness)}; movl $0, spinLock`;
    const inRing3 = () =>
      `mov %rsp, %rdx; ${rt.enterRing3(this.label())} ${this.nested()}\nint $${rt.LEAVE_RING_3}`;
    const overlay = () =>
      `movl $overlay_${random.below(2)} + ${rt.OPEN_PAGE}, ${rt.entryOf(rt.OVERLAY)}
      ${random.pick([`invlpg ${rt.OVERLAY}`, ''])}; ${RESUME_HERE}; call ${rt.OVERLAY}`;
    const rare = [
      () => `mov %cl, ${victim()} + ${1 + random.below(4)}`,
      // Turns ADD into XOR and back.
      () => `xorb $0x30, ${victim()}`,
      // The base that has served a load now reaches code, or a device.
      () => `mov $${victim()}, %esi; mov 1(%esi), %edx; mov %cl, 2(%esi); add 1(%esi), %edx`,
      () => `mov $${rt.APIC}, %esi; mov 0x380(%esi), %edx; sub 0x390(%esi), %edx`,
      () => rewriteNext(),
      () => `mov %cr3, ${this.wide('dx')}; mov ${this.wide('dx')}, %cr3; ${RESUME_HERE}`,
      () => `ud2; ${RESUME_HERE}`,
      () => `sti; hlt; ${RESUME_HERE}`,
      () => `mov %ss, %edx; mov %edx, %ss; ${integerInstruction(random, bitness)}`,
      () => `mov $${rt.APIC}, %edx; mov 0x390(%edx), %edx`,
    ];
    return [
      [5, () => random.pick(rare)()],
      [3, () => unmap()],
      [1, () => 'rdtsc'],
      [2, () => `mov $${rt.APIC}, %edx; movl $${random.pick(IPIS)}, 0x300(%edx)`],
      [2, () => `cli; ${RESUME_HERE}; ${integerInstruction(random, bitness)}; sti; ${RESUME_HERE}`],
      [2, () => locked()],
      [bitness === 64 ? 2 : 0, () => inRing3()],
      [bitness === 64 ? 2 : 0, overlay],
    ];
  }
}

export function randomProgram(random: Random): string {
  const indices = Array.from({ length: ROUTINES }, (_, index) => index);
  const callEach = indices.map((index) =>
    index < FIRST_32_BIT ? `call routine_${index}` : `lcall *gate_${index}`,
  );
  return [
    rt.runtime(1500 + random.below(8000)),
    ...indices.map((index) => `gate_${index}: .long far_routine_${index}; .word 0x18`),
    `main: ${callEach.reverse().join('; ')}; ret`,
    ...[0, 1].map((n) => `.balign ${PAGE_SIZE}; overlay_${n}: rol $${3 + n}, %rbx; add %rbx, %rax; ret`),
    ...indices.map((index) => new Routine(random, index).write()),
  ].join('\n');
}
