import { describe, expect, test } from 'vitest';
import { InputError, Machine } from '../../index.js';
import { internalsOf } from '../../vm/machine.js';
import { link } from '../firmware/images.js';
import { ENGINES } from '../support/rig.js';
import { bootImage, EXIT, kernel, outcomeOf, PRINT } from './support.js';

const COUNTER = kernel(`
  xor %ebx, %ebx
loop:
  inc %rbx
store:
  mov %rbx, count
  jmp loop
  .data
count: .quad 0
  .size count, 8
label: .ascii "abc"
last:`);

describe('the exit register', () => {
  // prettier-ignore
  test.each([
    ['movb %al', 0x1207n, 7], ['movw %ax', 0x7_00ffn, 255], ['movw %ax', 0x100n, 255], ['movw %ax', 0x1_0000n, 0],
    ['movl %eax', 42n, 42], ['movl %eax', 256n, 255], ['movl %eax', 0x8000_0000n, 255], ['movl %eax', 1n << 32n, 0],
    ['movq %rax', 0n, 0], ['movq %rax', 42n, 42], ['movq %rax', 256n, 255], ['movq %rax', 1n << 32n, 255],
    ['movq %rax', (1n << 32n) + 3n, 255], ['movq %rax', 1n << 63n, 255],
  ])('%s of %s gives status %i', async (store, value, status) => {
    const image = kernel(`movabs $${value}, %rax; mov $0xfef01000, %edx; ${store}, (%rdx); movl $9, (%rdx)`);
    for (const machine of ['knc', 'pc'] as const)
      expect(await Machine.fromImage(image, { machine }).run()).toEqual({ reason: 'exit', status });
  });
});

describe.each(ENGINES)('a run on the %s', (engine) => {
  const counter = () => Machine.fromImage(COUNTER, { engine });

  test('stops after exactly so many more instructions', async () => {
    const machine = counter();
    expect(await machine.run({ maxInstructions: 1 + 3 * 5000 })).toEqual({
      reason: 'max-instructions',
      status: 0,
    });
    expect(machine.step(3).reason).toBe('max-instructions');
    machine.step();
    expect(machine.instructions).toBe(15_005);
    expect([machine.bootThread.register('rbx'), machine.readSymbol('count').readBigUInt64LE()]).toEqual([
      5002n,
      5001n,
    ]);
  });

  test('stops right after the instruction that makes a predicate true', async () => {
    const machine = counter();
    const stop = await machine.run({ until: (thread) => thread.register('rbx') === 2000n });
    expect(stop).toEqual({ reason: 'until', status: 0, thread: 0 });
    expect(machine.instructions).toBe(2 + 3 * 1999);
  });

  test('stops before an address, also in compiled code, and gets past it the next time', async () => {
    const machine = counter();
    await machine.run({ maxInstructions: 1 + 3 * 5000 });
    for (const turn of [5001n, 5002n]) {
      expect(await machine.run({ untilAddress: 'store' })).toEqual({ reason: 'until', status: 0, thread: 0 });
      expect(machine.bootThread.register('rip')).toBe(machine.symbol('store').address);
      expect(machine.bootThread.register('rbx')).toBe(turn);
    }
  });

  test('meets every thread at an address, and ends as if it had not stopped', async () => {
    const [machine, unbroken] = [bootImage('hello.elf', { engine }), bootImage('hello.elf', { engine })];
    const met = [];
    for (let stop; (stop = await machine.run({ untilAddress: 'thread_main' })).reason === 'until';)
      met.push(stop.thread);
    await unbroken.run();
    expect(met.sort()).toEqual([0, 1, 2, 3]);
    expect(outcomeOf(machine)).toEqual(outcomeOf(unbroken));
  });

  test('runs code that the host has patched', async () => {
    const machine = counter();
    await machine.run({ maxInstructions: 1 + 3 * 5000 });
    const DEC_RBX = Buffer.of(0x48, 0xff, 0xcb);
    machine.writeSymbol('loop', DEC_RBX);
    await machine.run({ maxInstructions: 3 * 4000 });
    expect(machine.bootThread.register('rbx')).toBe(1000n);
  });
});

describe('a run', () => {
  const TALKER = kernel(`${PRINT('aabaabc')}; xor %eax, %eax; ${EXIT}`);

  test('stops right after the text, even one that began in an earlier run', async () => {
    const machine = Machine.fromImage(TALKER);
    await machine.run({ until: 'aaba' });
    expect([machine.output, machine.instructions]).toEqual(['aaba', 5]);
    expect(await machine.run({ until: 'aab' })).toEqual({ reason: 'until', status: 0 });
    expect(machine.output).toBe('aabaab');
  });

  test.each([{ until: 'never' }, { until: () => false }, { untilAddress: 1 }])(
    'has not passed if the guest ends before %o',
    async (options) =>
      expect(await Machine.fromImage(TALKER).run(options)).toEqual({ reason: 'exit', status: 123 }),
  );

  test('leaves the event loop its turns, can be aborted, and goes on afterwards', async () => {
    const [machine, unbroken] = [Machine.fromImage(COUNTER), Machine.fromImage(COUNTER)];
    const abort = new AbortController();
    const running = machine.run({ signal: abort.signal });
    for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => setTimeout(resolve));
    await expect(machine.run()).rejects.toThrow('the machine is running');
    expect(() => machine.step()).toThrow('the machine is running');
    abort.abort('enough');
    await expect(running).rejects.toBe('enough');
    await machine.run({ maxInstructions: 100 });
    await unbroken.run({ maxInstructions: machine.instructions });
    expect(outcomeOf(machine)).toEqual(outcomeOf(unbroken));
  });

  test('times out', async () =>
    expect(await Machine.fromImage(COUNTER).run({ timeout: 0.01 })).toEqual({
      reason: 'timeout',
      status: 124,
    }));

  test('goes on after input wakes a halted guest', async () => {
    const machine = bootImage('echo.elf');
    const fresh = machine.snapshot();
    machine.restore({ ...fresh, console: { ...fresh.console, input: [] } });
    expect(await machine.run()).toEqual({ reason: 'all-halted', status: 123 });
    machine.type('knock\x04');
    expect(await machine.run()).toEqual({ reason: 'exit', status: 0 });
    expect(machine.output).toContain('knock');
  });

  test('survives what its callbacks throw, even in the middle of an instruction', async () => {
    const flood = kernel('mov $0xfef00000, %edx; 1: inc %al; mov %al, (%rdx); jmp 1b');
    let isFailing = true;
    const machine = Machine.fromImage(flood, { onOutput: () => void (isFailing && machine.snapshot()) });
    expect(() => machine.step(30_000)).toThrow('may only read and type');
    isFailing = false;
    await expect(machine.run({ until: () => JSON.parse('}') })).rejects.toThrow(SyntaxError);
    machine.step(30_000 - machine.instructions);
    const unbroken = Machine.fromImage(flood);
    unbroken.step(30_000);
    expect([machine.output, outcomeOf(machine)]).toEqual([unbroken.output, outcomeOf(unbroken)]);
  });
});

describe('registers', () => {
  test('that the host writes reach the guest, and the other way round', async () => {
    const KMOV_K3_TO_ECX = '.byte 0xc5, 0xf8, 0x93, 0xcb';
    const VPADDD_ZMM1_ZMM2_TO_ZMM3 = '.byte 0x62, 0xf1, 0x71, 0x08, 0xfe, 0xda';
    const machine = Machine.fromImage(
      kernel(
        `fninit; adc %r15, %rbx; ${KMOV_K3_TO_ECX}; ${VPADDD_ZMM1_ZMM2_TO_ZMM3}; mov %gs:0, %sil; fadd %st; hlt`,
      ),
      { machine: 'knc' },
    );
    const thread = machine.bootThread;
    machine.step();
    machine.writePhysical(0x500000, Buffer.of(0x5a));
    const writes = {
      rbx: 10,
      r15: -3,
      rflags: 3,
      k3: 0xbeef,
      rsi: 0,
      'gs.base': 0x500000,
      st0: 0x3fff_c000_0000_0000_0000n,
    };
    for (const [name, value] of Object.entries(writes)) thread.setRegister(name, value);
    thread.setVector(
      1,
      Int32Array.from({ length: 16 }, (_, lane) => lane),
    );
    thread.setVector(2, Int32Array.of(100, -200), 14);
    await machine.run();
    expect(['rbx', 'rcx', 'rsi', 'st0'].map((name) => thread.register(name))).toEqual([
      8n,
      0xbeefn,
      0x5an,
      0x4000_c000_0000_0000_0000n,
    ]);
    expect([...thread.vector(3, Int32Array)].slice(12)).toEqual([12, 13, 114, -185]);
    expect(thread.activity).toBe('halted');
  });

  test.each([
    ['rxa', 0, "no scalar register 'rxa'"],
    ['rax', 1n << 64n, 'of 64 bits'],
    ['rax', 2 ** 60, 'safe integer'],
    ['k1', 0x10000, 'of 16 bits'],
    ['cs', 8, 'can only be read'],
    ['cr4', 0, 'long mode needs PAE'],
    ['rflags', 1 << 17, 'changes VM'],
    ['mxcsr', 1 << 20, 'LDMXCSR would fault'],
  ])('%s cannot be %s', (name, value, cause) => {
    const machine = Machine.fromImage(COUNTER);
    const before = machine.stateHash();
    expect(() => machine.bootThread.setRegister(name, value)).toThrow(cause);
    expect(machine.stateHash()).toBe(before);
  });
});

describe('memory', () => {
  test('is the same by symbol, virtual and physical address in a higher-half kernel', () => {
    const script = `SECTIONS { . = 0xffffffff80200000; .text : AT(0x200000) { *(.text) }
      . = 0xffffffff80300000; .data : AT(0x400000) { *(.data) } }`;
    const { image } = link('_start: hlt; .data; .skip 4094; word: .ascii "wxyz"; .size word, 4', '', {
      script,
    });
    const machine = Machine.fromImage(image);
    expect(machine.symbol('word')).toEqual({ address: 0xffffffff80300ffen, size: 4 });
    machine.writePhysical(0x400ffe, Buffer.from('W'));
    machine.bootThread.write(0xffffffff80300fffn, Buffer.from('XY'));
    expect(machine.readSymbol('word').toString()).toBe('WXYz');
    machine.writeSymbol('word', Uint32Array.of(0x34333231));
    expect(machine.readPhysical(0x400ffe, 4).toString()).toBe('1234');
  });

  test('of a label with no size reaches to the next symbol', () =>
    expect(Machine.fromImage(COUNTER).readSymbol('label').toString()).toBe('abc'));
});

test.each<[string, (machine: Machine) => unknown]>([
  ["cores must be a whole number from 1 to 62, not '63'", () => Machine.fromImage(COUNTER, { cores: 63 })],
  ["there is no option 'core'", () => Machine.fromImage(COUNTER, { core: 2 })],
  ['the image must be a Buffer', () => Machine.fromImage('kernel.elf')],
  ['that is no snapshot', () => Machine.fromSnapshot('booted.snap')],
  [
    'this machine 1; use Machine.fromSnapshot',
    (m) => m.restore(Machine.fromImage(COUNTER, { cores: 2 }).snapshot()),
  ],
  ["no symbol 'cuont'", (m) => m.readSymbol('cuont')],
  ["'_end' has no size", (m) => m.readSymbol('_end')],
  ['9 bytes do not fit the 8', (m) => m.writeSymbol('count', Buffer.alloc(9))],
  ['are not in RAM', (m) => m.writePhysical(m.config.memory - 1, Buffer.of(1, 2))],
  ['no RAM mapped at 0x20000000', (m) => m.bootThread.write(m.config.memory - 1, Buffer.of(1, 2))],
  ['no RAM mapped at 0xfef00000', (m) => m.bootThread.read(0xfef00000, 1)],
  ['from 0 to 31', (m) => m.bootThread.vector(32, Float32Array)],
  ['end at byte 72', (m) => m.bootThread.setVector(0, Float64Array.of(1, 2), 7)],
  ['the count must be a whole number', (m) => m.step(-1)],
])('a mistake changes nothing and is named: %s', (cause, mistake) => {
  const machine = Machine.fromImage(COUNTER);
  const before = machine.stateHash();
  expect(() => mistake(machine)).toThrow(cause);
  expect(() => mistake(machine)).toThrow(InputError);
  expect(machine.stateHash()).toBe(before);
});

describe('a snapshot in memory', () => {
  test('forks any number of runs, in any order and into another machine', async () => {
    const machine = bootImage('hello.elf');
    await machine.run({ until: 'Hello' });
    const early = machine.snapshot();
    await machine.run({ maxInstructions: 200_000 });
    const late = machine.snapshot();
    await machine.run();
    const expected = [machine.output, outcomeOf(machine)];
    for (const snapshot of [early, late, early]) {
      machine.writePhysical(0x100000, Buffer.alloc(0x20000, 0xcc));
      machine.restore(snapshot);
      expect(machine.ending).toBeUndefined();
      for (const fork of [machine, Machine.fromSnapshot(snapshot, { engine: 'interpreter' })]) {
        await fork.run();
        expect([fork.output, outcomeOf(fork)]).toEqual(expected);
      }
    }
  });

  test.each<[string, (machine: Machine) => unknown]>([
    ['the host', (machine) => machine.readPhysical(0x300ffe, 4).readUInt32LE()],
    ['a load across pages', (machine) => (machine.step(), Number(machine.bootThread.register('rax')))],
    ['a load', (machine) => (machine.step(2), Number(machine.bootThread.register('rbx')))],
    ['a store beside it', (machine) => (machine.step(3), machine.readPhysical(0x303000, 4).readUInt32LE())],
  ])('shows its RAM to %s, whether or not the page was used under another snapshot', (_user, read) => {
    const origin = Machine.fromImage(kernel('mov 0x300ffe, %eax; mov 0x302000, %ebx; mov %eax, 0x303004'));
    const [first, second, zeros] = [0x11223344, 0x55667788, 0].map((value) => {
      for (const address of [0x300ffe, 0x302000, 0x303000])
        origin.writePhysical(address, Uint32Array.of(value));
      return { value, snapshot: origin.snapshot(), hash: origin.stateHash() };
    });
    const machine = Machine.fromSnapshot(first.snapshot);
    for (const { value, snapshot, hash } of [second, first, zeros, second]) {
      machine.restore(snapshot);
      expect([machine.stateHash(), read(machine)]).toEqual([hash, value]);
    }
  });

  test('is restored by copying only the pages written since, and keeps compiled code', async () => {
    const machine = Machine.fromImage(COUNTER);
    const { system } = internalsOf(machine);
    await machine.run({ maxInstructions: 100_000 });
    const snapshot = machine.snapshot();
    const { compiledRegions, translatedInstructions, interpretedInstructions } = system.engine.statistics;
    await machine.run({ maxInstructions: 100_000 });

    const copied = [];
    const page = snapshot.ram.page.bind(snapshot.ram);
    snapshot.ram.page = (frame) => (copied.push(frame), page(frame));
    machine.restore(snapshot);
    expect(copied).toEqual([0x300]);

    await machine.run({ maxInstructions: 100_000 });
    expect(compiledRegions).toBeGreaterThan(0);
    expect(system.engine.statistics).toMatchObject({ compiledRegions, translatedInstructions });
    expect(system.engine.statistics.interpretedInstructions - interpretedInstructions).toBeLessThan(1000);
  });
});
