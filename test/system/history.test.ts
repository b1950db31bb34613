/** The debugger's moves, against a record of the same run that was made without it. */
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Debugger } from '../../debug/history/debugger.js';
import { internalsOf, Machine } from '../../vm/machine.js';
import { Random } from '../support/random.js';
import { exit, image, kernel, sleep, withInterrupts } from '../terminal/guests.js';

const { signal } = new AbortController();
const boot = (path: string, options = {}) =>
  Machine.fromImage(readFileSync(path), { memory: '32M', ...options });

async function record(machine: Machine, maxInstructions: number) {
  const issues: { thread: number; address: bigint; registers: string }[] = [];
  let next;
  internalsOf(machine).system.timekeeper.observer = {
    before: (cpu) => (next = { thread: cpu.index, address: cpu.linearRip, registers: cpu.general.join() }),
    after: () => issues.push(next),
  };
  await machine.run({ maxInstructions });
  return issues;
}

describe.each([
  ['threads in exact turns', () => image('race.elf'), { quantum: 1 }],
  ['threads that share a lock', () => image('clock.elf'), { cores: 2, quantum: 300 }],
  [
    'timer interrupts',
    () => withInterrupts(0.001, `1: ${sleep(3)}; sti; mov $700, %ecx; 2: loop 2b; jmp 1b`),
    {},
  ],
])('with %s', (_, guest, options) => {
  it('stops at the nearest breakpoint or instruction of a thread, in either direction', async () => {
    const [path, maxInstructions] = [guest(), 120_000];
    const reference = boot(path, options);
    const issues = await record(reference, maxInstructions);
    const machine = boot(path, options);
    const target = new Debugger(machine, { run: { maxInstructions } });
    const random = new Random(6);
    const places = [...new Set(issues.map(({ address }) => address))];
    const expectBrinkOf = (index: number) => {
      const { thread, address, registers } = issues[index];
      const cpu = target.threads[thread];
      expect([machine.instructions, target.thread.index, cpu.linearRip, cpu.general.join()]).toEqual([
        index,
        thread,
        address,
        registers,
      ]);
    };
    let stops = 0;
    for (let round = 0; round < 120; round++) {
      const [here, place] = [machine.instructions, places[random.below(places.length)]];
      const later = issues.findIndex(({ address }, i) => address === place && i >= here);
      const earlier = issues.findLastIndex(({ address }, i) => address === place && i < here);
      const isReverse = later < 0 || (earlier >= 0 && random.chance(0.4));
      target.traps.breakpoints.add(place);
      expect((await target.move({ isReverse }, signal)).reason).toBe('breakpoint');
      expectBrinkOf(isReverse ? earlier : later);
      target.release();

      const stepping = target.thread;
      const at = machine.instructions;
      const previous = issues.findLastIndex(({ thread }, i) => thread === stepping.index && i < at);
      if (previous < 0) continue;
      await target.move({ isReverse: true, stepping }, signal);
      expectBrinkOf(previous);
      await target.move({ stepping }, signal);
      expect(machine.instructions).toBe(previous + 1);
      target.release();
      stops++;
    }
    expect(stops).toBeGreaterThan(100);
    expect((await target.move({}, signal)).reason).toBe('ended');
    expect([machine.stateHash(), machine.output]).toEqual([reference.stateHash(), reference.output]);
  });
});

describe('history', () => {
  const MIB = 2 ** 20;
  const heldBytes = ({ timeline: { checkpoints, frontier } }: Debugger) => {
    const pages = new Set<Uint8Array>();
    for (let end = frontier; end >= checkpoints.oldest.position; end = checkpoints.upTo(end).position - 1)
      for (const [, page] of checkpoints.upTo(end).snapshot.ram.pages()) pages.add(page);
    return pages.size * 4096;
  };
  /** Changes every page of 2 MiB in each pass. */
  const scribbler = (passes: number) =>
    kernel(`1: inc %eax; mov $0x400000, %edi; 2: mov %eax, (%rdi); add $64, %edi; cmp $0x600000, %edi; jne 2b
      passed: cmp $${passes}, %eax; jne 1b; ${exit(0)}`);

  it('keeps within its budget, and still reaches back to the start', async () => {
    const machine = boot(scribbler(3000));
    const start = machine.stateHash();
    const target = new Debugger(machine, { budget: 8 * MIB });
    await target.move({}, signal);
    expect(target.timeline.checkpoints.count).toBeGreaterThan(2);
    expect(heldBytes(target)).toBeLessThan(8 * MIB);
    expect((await target.move({ isReverse: true }, signal)).reason).toBe('history-begins');
    expect(machine.stateHash()).toBe(start);
  });

  it('gives up its beginning when writes by the debugger fill the budget', async () => {
    const machine = boot(scribbler(50));
    const target = new Debugger(machine, { budget: 8 * MIB });
    const [cpu] = target.threads;
    target.traps.breakpoints.add(machine.symbol('passed').address);
    for (let pass = 1n; pass <= 20n; pass++) {
      await target.move({}, signal);
      await target.move({ stepping: cpu }, signal);
      cpu.general[3] = pass;
      target.intervene();
      expect(heldBytes(target)).toBeLessThan(8 * MIB);
    }
    await target.move({ isReverse: true }, signal);
    expect([cpu.general[0], cpu.general[3]]).toEqual([20n, 19n]);
    target.release();
    await target.move({ isReverse: true }, signal);
    expect(machine.instructions).toBeGreaterThan(0);
  });
});
