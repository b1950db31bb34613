/** Hostile guests, each made from a seed, and what must hold for all of them. */
import assert from 'node:assert/strict';
import { crashReport } from '../../debug/report/crash.js';
import { threadList } from '../../debug/report/threads.js';
import { bootThreadOf, type MachineConfig, type MachineKind } from '../../vm/config.js';
import { Console } from '../../vm/console.js';
import type { EngineKind } from '../../vm/cpu/engine/engine.js';
import { planBoot } from '../../vm/firmware/boot.js';
import { SymbolTable } from '../../vm/firmware/symbols.js';
import { runInSlices } from '../../vm/run.js';
import { hashMachine } from '../../vm/state-hash.js';
import { statusOf } from '../../vm/stop.js';
import { System } from '../../vm/system.js';
import { assemble } from '../support/assemble.js';
import { Random } from '../support/random.js';
import { ENGINES, Rig } from '../support/rig.js';
import { CODE, CODE_SIZE, DATA, type ModeName, PRELUDE, wrap } from './kernels.js';

export const MACHINES = ['knc', 'pc'] as const;

/** The arithmetic flags, IF, DF, IOPL and AC. */
const ANY_FLAGS = 0x43ed5;
/** Escapes and prefixes, behind which most of the instruction set lies. */
const DOORS = [
  [0x0f],
  [0x0f],
  [0x0f, 0],
  [0x0f, 1],
  [0x66, 0x0f],
  [0xf3, 0x0f],
  [0xf2, 0x0f],
  [0x48],
  [0x67],
  [0xf3],
];
const VECTOR_DOORS = [
  [0x62, 0xf1, 0x78],
  [0x62, 0xf1, 0xf9],
  [0x62, 0xf2, 0x79],
  [0x62, 0xf3, 0x79],
  [0xc5, 0xf8],
];

export function randomCode(machine: MachineKind, mode: ModeName, seed: number): Buffer {
  const random = new Random(seed);
  const code = random.bytes(CODE_SIZE);
  const doors = mode.startsWith('64') ? [...DOORS, ...VECTOR_DOORS] : DOORS;
  for (let left = random.pick([0, 40, 100]); left > 0; left--)
    code.set(random.pick(doors), random.below(CODE_SIZE - 3));
  const flags = ANY_FLAGS | (random.chance(0.1) ? 0x4100 : 0);
  return wrap(random, machine, mode, { code, entries: CODE_SIZE, flags });
}

/** Works through a table of accesses: an address, a value, and the routine that makes the access. */
const DRIVER = `
  next: mov ${DATA}, %esi; addl $16, ${DATA}; mov ${DATA + 16}(%rsi), %rdx; mov ${DATA + 24}(%rsi), %eax
  mov ${DATA + 28}(%rsi), %ecx; jrcxz end; call *%rcx; jmp next
  end: subl $16, ${DATA}; 1: hlt; jmp 1b
  memory1: mov %al, (%rdx); ret; memory2: mov %ax, (%rdx); ret; memory4: mov %eax, (%rdx); ret
  memory8: imul %rax, %rax; mov %rax, (%rdx); ret; memory0: mov (%rdx), %eax; ret
  port1: out %al, %dx; ret; port2: out %ax, %dx; ret; port8: port4: out %eax, %dx; ret; port0: in %dx, %al; ret
  wait: .byte 0xc5, 0xfa, 0xae, 0xf0; ret`;

export interface Register {
  space: 'memory' | 'port';
  address: number;
}

/** Of a larger mapping, this much is swept: it covers the SBOX, and vcons in host memory. */
const LARGEST_SWEEP = 0x12000;

/** Each device's registers, by the board's own maps. */
export function devicesOf(machine: MachineKind): Register[][] {
  const { memoryMap, portMap } = new Rig({ engine: 'interpreter', machine }).system.board;
  return Object.entries({ memory: memoryMap, port: portMap }).flatMap(([space, map]) =>
    map.map(({ base, length }) => {
      const step = length > 64 ? 4 : 1;
      const count = Math.min(length, LARGEST_SWEEP) / step;
      return Array.from({ length: count }, (_, i) => ({ space, address: base + i * step }) as Register);
    }),
  );
}

export function registerWrites(machine: MachineKind, registers: readonly Register[], seed: number): Buffer {
  const random = new Random(seed);
  const { bytes, labels } = assemble(DRIVER, CODE);
  const accesses = registers.flatMap(({ space, address }) => {
    const value = random.pick([
      random.u32(),
      random.u32(),
      random.below(0x100),
      random.below(0x20000),
      0,
      2 ** 32 - 1,
    ]);
    const size = random.pick(space === 'port' ? [1, 1, 1, 2, 4] : [1, 2, 4, 4, 4, 4, 8]);
    return [
      [address, value, labels[space + size]],
      ...(random.chance(0.1) ? [[address, 0, labels[`${space}0`]]] : []),
      ...(random.chance(0.02) ? [[0, random.below(2 ** random.below(24)), labels.wait]] : []),
    ];
  });
  const data = Buffer.alloc(16 * (accesses.length + 2));
  accesses.forEach(([address, value, routine], i) => {
    data.writeBigUInt64LE(BigInt(address), 16 * i + 16);
    data.writeUInt32LE(value, 16 * i + 24);
    data.writeUInt32LE(routine, 16 * i + 28);
  });
  return wrap(random, machine, '64-bit', { code: bytes, entries: 1, flags: ANY_FLAGS, data });
}

const range = (address: number, count: number, step: number): Register[] =>
  Array.from({ length: count }, (_, i) => ({ space: 'memory', address: address + i * step }));

/** The registers with behaviour, in the blocks that are mostly storage. */
const LIVELY = {
  pc: [range(0xfee00000, 64, 16), range(0xfec00000, 2, 16)],
  knc: [
    range(0xfee00000, 64, 16),
    range(0x8_007d_a800, 68, 4),
    range(0x8_007d_a9d0, 16, 4),
    range(0x8_007d_ab20, 16, 4),
    range(0x80_0001_0000, 16, 4),
  ],
};

/** Writes to a few devices in turn, so that one's interrupts meet another's state. */
export function mixedWrites(machine: MachineKind, devices: readonly Register[][], seed: number): Buffer {
  const random = new Random(seed);
  const chosen = [...LIVELY[machine], random.pick(devices), random.pick(devices), random.pick(devices)];
  const registers = Array.from({ length: 600 }, () => random.pick(random.pick(chosen)));
  return registerWrites(machine, registers, seed);
}

const SHAPES = [
  { cores: 1, threads: 1, quantum: 100_000 },
  { cores: 2, threads: 2, quantum: 100 },
  { cores: 1, threads: 2, quantum: 1 },
];
const benches = new Map<string, () => { system: System; port: Console }>();

/** A machine as at power-on. Each is used again, since making one costs more than a run. */
function blankMachine(config: MachineConfig, engine: EngineKind) {
  const key = JSON.stringify([config, engine]);
  if (!benches.has(key)) {
    const port = new Console(() => undefined);
    const system = new System(config, { engine, compileThreshold: 2, console: port });
    const [state, ram, portState] = [system.save(), system.ram.save(), port.save()];
    benches.set(key, () => {
      system.restore(state, ram);
      port.restore(portState);
      return { system, port };
    });
  }
  return benches.get(key)();
}

/**
 * Runs a guest on both engines, the compiler at its most eager. Nothing may throw or hang, the report included,
 * and the engines must agree. An NMI after each burst gets the guest out of loops and halts. Gives the last run.
 */
export async function survive(
  machine: MachineKind,
  image: Uint8Array,
  seed: number,
  bursts: number,
  burst = 200,
) {
  const config = { machine, ...SHAPES[seed % SHAPES.length], memory: 4 * 2 ** 20, qemuExit: false };
  const plan = planBoot({ image, config, append: 'phi.ring=0x3000,0x2000' });
  const runs = [];
  for (const engine of ENGINES) {
    const { system, port } = blankMachine(config, engine);
    system.boot(plan);
    port.type(Buffer.from('some input for whoever listens'));
    for (let i = 0; i < bursts && !system.ending; i++) {
      if (i > 0) system.threads[bootThreadOf(config)].nmi();
      const limits = { maxInstructions: burst + (i ? 0 : PRELUDE), timeout: 60, isConditionMet: () => false };
      assert.notEqual(await runInSlices(system, port, limits), 'timeout');
    }

    const { ending, threads } = system;
    const status = ending ? statusOf(ending) : 0;
    assert.equal(status & 0xff, status);
    const symbols = new SymbolTable([]);
    const report =
      ending?.reason === 'triple-fault'
        ? crashReport(threads[ending.thread], symbols, ending.chain)
        : threadList(threads, symbols);
    assert.doesNotMatch(report.join('\n'), /NaN|\[object|#undefined|0x-/);
    const hash = hashMachine({ config, state: system.save(), console: port.save() }, system.ram.pages());
    runs.push({ system, seen: { status, report, instructions: system.instructions, hash } });
  }
  assert.deepEqual(runs[1].seen, runs[0].seen);
  return runs[1].system;
}
