import { expect, test } from 'vitest';
import { diffSnapshots, Machine } from '../../index.js';
import { link } from '../firmware/images.js';
import { EXIT, kernel, PRINT } from '../library/support.js';

const script = `SECTIONS { . = 0xffffffff80200000; .text : AT(0x200000) { *(.text) }
  . = 0xffffffff80300000; .data : AT(0x400000) { *(.data) } }`;
const HIGHER_HALF = link(
  `_start: hlt; .data
  first: .long 0; .size first, 4
  "sec\x1bond": .skip 8192; .size "sec\x1bond", 8192`,
  '',
  { script },
).image;

function diffAfter(change: (machine: Machine) => void, options?: object): string[] {
  const machine = Machine.fromImage(HIGHER_HALF);
  const before = machine.snapshot();
  change(machine);
  return diffSnapshots(before, machine.snapshot(), options);
}

async function finalState(source: string, flags?: string) {
  const machine = Machine.fromImage(kernel(source, flags));
  await machine.run();
  return machine.snapshot();
}

test('bytes that were written again as they were make no difference', () =>
  expect(diffAfter((machine) => machine.writePhysical(0x200000, Buffer.of(0xf4)))).toEqual([]));

test('a register is named with its thread', () => {
  const change = ({ threads }: Machine) => {
    threads[2].setRegister('r11', -1);
    threads[2].setRegister('gs.base', 0x1000);
    threads[3].setRegister('k7', 0x8001);
  };
  const lines = [
    'thread 2 r11: 0x0 -> 0xffffffffffffffff',
    'thread 2 gs.base: 0x0 -> 0x1000',
    'thread 3 k7: 0x0 -> 0x8001',
  ];
  expect(diffAfter(change)).toEqual(lines);
  expect(diffAfter(change, { compare: 'K7, cpu1.r11' })).toEqual([lines[2]]);
  expect(diffAfter(change, { compare: ['cpu2.gs.base', 'memory'] })).toEqual([lines[1]]);
  expect(diffAfter(change, { limit: 1 })).toEqual([lines[0], '... and 2 more in the threads']);
});

test('a vector lane is shown as hex and as floats', () => {
  const lines = diffAfter(({ threads }) => {
    threads[1].setVector(17, Float32Array.of(0.1, 0), 2);
    threads[1].setVector(17, Float64Array.of(-2), 7);
  });
  expect(lines).toEqual([
    'thread 1 zmm17[2]: 0x00000000 -> 0x3dcccccd (float 0 -> 0.1; double[1] 0 -> 5.122630465e-315)',
    'thread 1 zmm17[15]: 0x00000000 -> 0xc0000000 (float 0 -> -2; double[7] 0 -> -2)',
  ]);
});

test('a range of memory has its symbol, ends with it, and may cross pages', () => {
  const lines = diffAfter((machine) => {
    machine.writePhysical(0x400002, Buffer.of(1, 2, 3));
    machine.writePhysical(0x400ff0, Buffer.alloc(32, 0xff));
    machine.writePhysical(0x1000000, Buffer.of(7));
  });
  expect(lines).toEqual([
    'memory 0x400002 (first+0x2), 2 bytes: 00 00 -> 01 02',
    'memory 0x400004 (sec\\x1bond), 1 byte: 00 -> 03',
    `memory 0x400ff0 (sec\\x1bond+0xfec), 32 bytes: ${'00 '.repeat(16)}... -> ${'ff '.repeat(16)}...`,
    'memory 0x1000000, 1 byte: 00 -> 07',
  ]);
});

test('a device field and the status are named', async () => {
  const [a, b] = await Promise.all(
    [1, 2].map((n) => finalState(`mov $${n}, %eax; mov $0xfef00007, %edx; mov %al, (%rdx); ${EXIT}`)),
  );
  expect(diffSnapshots(a, b, { compare: 'devices,status' })).toEqual([
    'status: 1 (exit) -> 2 (exit)',
    'device uart.scratch: 0x1 -> 0x2',
  ]);
});

test('console lines are aligned, and stay text', async () => {
  const [a, b] = await Promise.all(
    ['a\nb\nc\nd\ne\n', 'a\n\x1b[2Jé\nb\nd\ne'].map((text) => finalState(`${PRINT(text)}; hlt`)),
  );
  expect(diffSnapshots(a, b, { compare: 'console' })).toEqual([
    'console line 2: + \\x1b[2Jé',
    'console line 3: - c',
    'console line 5: - e',
    'console line 5: + e (no line end)',
  ]);
});

test('output that is no longer kept still counts', async () => {
  const flood = 'mov $1100000, %ecx; 1: movb $10, (%rdx); loop 1b; hlt';
  const [a, b] = await Promise.all(['x', 'y'].map((text) => finalState(`${PRINT(text)}; ${flood}`)));
  expect(diffSnapshots(a, b, { compare: 'console' })).toEqual([
    expect.stringMatching(/first \d+ bytes differ/),
  ]);
});

test('a symbol is compared wherever each build has put it', async () => {
  const build = (value: number, data: string, more = '') =>
    finalState(`movb $${value}, sum + 1; hlt; .data; sum: .long 0; .size sum, 4; ${more}`, `-Tdata=${data}`);
  const [a, moved, changed] = [
    await build(5, '0x500000'),
    await build(5, '0x600000'),
    await build(6, '0x700000', 'extra: .byte 1'),
  ];
  expect(diffSnapshots(a, moved)).not.toEqual([]);
  expect(diffSnapshots(a, moved, { compare: 'symbol:sum' })).toEqual([]);
  expect(diffSnapshots(a, changed, { compare: 'symbol:sum:1' })).toEqual([]);
  expect(diffSnapshots(a, changed, { compare: 'symbol:sum,symbol:extra' })).toEqual([
    'symbol sum+0x1, 1 byte: 05 -> 06',
    "symbol extra: the kernel has no symbol 'extra' -> 1 bytes",
  ]);
});

test('machines of different shapes can be compared', () => {
  const [a, b] = [{ threads: 1 }, { threads: 2, machine: 'knc' }].map((o) =>
    Machine.fromImage(HIGHER_HALF, o).snapshot(),
  );
  expect(diffSnapshots(a, b)).toEqual(
    expect.arrayContaining([
      'config.machine: pc -> knc',
      'config.threads: 1 -> 2',
      'thread 1: absent -> present',
      'device pit: present -> absent',
    ]),
  );
});

test.each(['', 'consle', 'rax,', 'zmm32', 'cpu4.rax', 'symbol:nothing', 'symbol:first:0', []])(
  'comparing %j, which could never differ, is refused',
  (compare) => expect(() => diffAfter(() => undefined, { compare })).toThrow('cannot compare'),
);
