/** Runs the random program of a seed on a machine that the seed also chooses. */
import { createHash } from 'node:crypto';
import { CS } from '../../vm/cpu/layout.js';
import { enter } from '../../vm/cpu/system/reset.js';
import { randomBytes } from '../integer/values.js';
import { assemble } from '../support/assemble.js';
import { Random } from '../support/random.js';
import { CODE, Rig, type RigOptions } from '../support/rig.js';
import { randomProgram } from './random-program.js';
import { ON_DEMAND, REACH, SHARED, stackOf, VARIABLES } from './random-runtime.js';

export const INSTRUCTIONS = 150_000;

const SHAPES = [
  { cores: 1, threads: 1 },
  { cores: 1, threads: 4 },
  { cores: 3, threads: 1 },
  { cores: 2, threads: 3 },
];
const QUANTA = [100_000, 3000, 170, 100_000, 1];

export function randomGuest(seed: number) {
  const random = new Random(seed);
  return {
    code: assemble(randomProgram(random), CODE).bytes,
    data: randomBytes(random, REACH),
    config: { ...SHAPES[seed % SHAPES.length], quantum: QUANTA[seed % QUANTA.length] },
  };
}

export function boot({ code, data, config }: ReturnType<typeof randomGuest>, options: RigOptions): Rig {
  const rig = new Rig({ ...config, ...options });
  const { system, ram, cpu } = rig;
  ram.write(CODE, code);
  for (const area of [SHARED, ON_DEMAND]) ram.write(area, data);
  const { cr0, cr3, cr4, efer, gdtr } = cpu;
  const gdt = { base: Number(gdtr.base), limit: gdtr.limit };
  const codeSelector = cpu.segment(CS).selector;
  for (const thread of system.threads) {
    const registers = { rax: BigInt(thread.index), rsp: BigInt(stackOf(thread.index)) };
    const rip = BigInt(CODE);
    enter(thread, { rip, registers, cr0, cr3, cr4, efer, gdt, codeSelector, dataSelector: codeSelector + 8 });
    system.timekeeper.attend(thread);
  }
  return rig;
}

/** Runs in pieces whose lengths `piece` gives. */
export function run(rig: Rig, instructions: number, piece = () => Infinity): Rig {
  const { system } = rig;
  while (system.instructions < instructions) {
    const pause = system.timekeeper.run({
      instructions: Math.min(piece(), instructions - system.instructions),
    });
    if (pause !== 'limit') throw new Error(`the program ended: ${system.ending?.reason ?? pause}`);
  }
  return rig;
}

/** All that a snapshot would hold. */
export function stateOf({ system, ram }: Rig) {
  const digest = (bytes: Uint8Array) => createHash('sha1').update(bytes).digest('hex');
  const pages = Array.from(ram.save().pages(), ([frame, bytes]) => [frame.toString(16), digest(bytes)]);
  return { ...system.save(), pages: Object.fromEntries(pages) };
}

export const countOf = ({ ram }: Rig, event: keyof typeof VARIABLES) => ram.readWord(VARIABLES[event]);
