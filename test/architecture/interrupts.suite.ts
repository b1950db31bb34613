import { expect, it } from 'vitest';
import {
  DATA,
  END_OF_INTERRUPT,
  KERNEL_DATA,
  onBothEngines,
  SEND_NMI,
  sendToSelf,
  START,
  withApic,
} from './guest.js';
import { IF, TF } from './manual.js';

const SEND = sendToSelf(0x40);
/** A tick of the APIC's timer, undivided, after as many cycles as ESI says. */
const START_TIMER = 'movl $0xb, 0x3e0(%rbp); movl $0x40, 0x320(%rbp); mov %esi, 0x380(%rbp)';

onBothEngines('interrupts', (guest) => {
  it.each([
    `${SEND}; nop; sti; nop; here: nop`,
    `${SEND}; sti; sti; here: nop`,
    `${SEND}; sti; hlt; here: nop`,
    `${SEND}; sti; cli; nop; sti; nop; here: nop`,
    `${SEND}; sti; mov %ax, %ss; nop; here: nop`,
    `${SEND}; sti; mov %ax, %ds; here: nop`,
    `${SEND}; push $${IF}; popf; here: nop`,
    `${SEND}; push $0; push $0x6000; push $${IF}; push $8; push $here; iretq; here: nop`,
    `sti; nop; ${SEND}; here: nop`,
    `mov $4, %ebx; mov %rbx, %cr8; sti; ${SEND}; dec %ebx; mov %rbx, %cr8; here: nop`,
  ])('come at `here` in: %s', (source) => {
    const g = withApic(guest()).set({ rax: KERNEL_DATA });
    expect([g.execute(source), g.frame.rip]).toEqual(['int 0x40', g.labels.here]);
  });

  it('wait for the instruction after POP SS, but not after LSS', () => {
    const comesAt = (load: string) => {
      const g = withApic(guest({ mode: 'protected' })).write(DATA, 4, 0x6000, KERNEL_DATA);
      g.execute(`${sendToSelf(0x40).replace('rbp', 'ebp')}; push %ss; sti; ${load}; after: nop; nop`);
      return g.frame.rip - g.labels.after;
    };
    expect([comesAt('pop %ss'), comesAt(`lss ${DATA}, %esp`)]).toEqual([1, 0]);
  });

  it('never fall in a shadow, whenever the timer ticks', () => {
    const places = new Set<number>();
    for (let rsi = 20; rsi < 36; rsi++) {
      const g = withApic(guest()).set({ rsi, rax: KERNEL_DATA });
      expect(g.execute(`${START_TIMER}; loop: sti; nop; mov %eax, %ss; nop; nop; cli; jmp loop`)).toBe(
        'int 0x40',
      );
      places.add(g.frame.rip - g.labels.loop);
    }
    expect([...places].sort()).toEqual([2, 5, 6]);
  });

  it('leave a thread halted while IF is clear, unless they are an NMI', () => {
    const g = withApic(guest());
    expect(g.execute(`${SEND}; hlt`)).toBe('ok');
    expect(g.cpu.activity).toBe('halted');
    g.cpu.nmi();
    expect([g.proceed(), g.frame.rip]).toEqual(['NMI', g.labels.end]);
  });

  it('of the NMI kind do not nest: one more waits for IRET, and the rest are lost', () => {
    const g = withApic(guest());
    const source = `${SEND_NMI}; jmp end
      handler2: inc %eax; cmp $1, %eax; jne 1f; ${SEND_NMI}; ${SEND_NMI}; nop; mov %eax, %ebx; 1: iretq`;
    expect([g.execute(source), ...g.get('rax', 'rbx')]).toEqual(['ok', 2, 1]);
  });

  it("of the NMI kind are let in again by an exception's IRET", () => {
    const g = withApic(guest());
    const source = `${SEND_NMI}; jmp end; handler3: iretq
      handler2: inc %eax; cmp $1, %eax; jne 1f; ${SEND_NMI}; int3; mov %eax, %ebx; 1: iretq`;
    expect([g.execute(source), ...g.get('rbx')]).toEqual(['ok', 2]);
  });

  it('rank below a single-step trap, with the NMI first', () => {
    const stepped = withApic(guest({ flags: IF | TF }));
    expect([stepped.execute(SEND), stepped.frame.rip]).toEqual(['#DB', stepped.labels.end]);
    const both = withApic(guest()).load(`${SEND}; push $${IF}; popf`);
    both.proceed(3);
    both.cpu.nmi();
    expect([both.proceed(), both.frame.rip]).toEqual(['NMI', both.labels.end]);
  });

  it('fall between the elements of a string, which then goes on', () => {
    const g = withApic(guest({ flags: IF })).set({ rsi: 201, rax: 0x55, rcx: 1000, rdi: DATA });
    const source = `${START_TIMER}; here: rep stosb; jmp end
      handler64: mov %rcx, %r8; mov %rdi, %r9; mov (%rsp), %r10; ${END_OF_INTERRUPT}; iretq`;
    expect(g.execute(source, 2000)).toBe('ok');
    // A lone thread takes two cycles an element.
    expect(g.get('r8', 'r9', 'r10', 'rcx')).toEqual([900, DATA + 100, g.labels.here, 0]);
    expect(g.read(DATA + 998, 1, 3)).toEqual([0x55, 0x55, 0]);
  });
});

onBothEngines('INIT and a start-up IPI', (guest) => {
  const toOthers = (command: number) => `movl $${0xc4000 | command}, 0x300(%rbp)`;
  const [INIT, STARTUP] = [toOthers(0x500), toOthers(0x600 | (START >> 12))];

  it.each([
    ['pc', 0x30661n],
    ['knc', 0xb13n],
  ] as const)('start a thread of %s in real mode, once', (machine, signature) => {
    const g = withApic(guest({ machine, threads: 2, quantum: 1 }));
    g.load(`.code16; incw ${DATA}; hlt; .code64; begin: ${INIT}; ${STARTUP}; nop; nop; nop; ${STARTUP}`);
    g.cpu.rip = BigInt(g.labels.begin);
    expect([g.proceed(), ...g.read(DATA, 2)]).toEqual(['ok', 1]);
    const other = g.system.threads[1];
    expect(other.segment(1)).toMatchObject({ selector: START >> 4, base: BigInt(START), limit: 0xffff });
    expect([other.cr0, other.cr4, other.efer, other.general[2]]).toEqual([0x60000010, 0, 0, signature]);
    expect(other.debug.save()).toMatchObject({ dr6: 0xffff0ff0, dr7: 0x400 });
  });

  it('reset the integer state, and keep the vector unit and the MTRRs', () => {
    const g = withApic(guest({ machine: 'knc' })).setMsr(0x200, 6);
    g.cpu.vectors[5] = 9;
    g.execute(sendToSelf(0x4500));
    const { cpu } = g;
    expect([cpu.activity, cpu.linearRip, cpu.flags, cpu.efer, ...g.get('rbp')]).toEqual([
      'awaiting-startup',
      0xfffffff0n,
      2,
      0,
      0,
    ]);
    expect([cpu.vectors[5], cpu.mxcsr, g.msr(0x200)]).toEqual([9, 0x200000, 6n]);
  });
});
