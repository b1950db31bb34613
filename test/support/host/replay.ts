/** Runs cases in the VM, for comparison with recorded outcomes. */
import { Attribute } from '../../../vm/cpu/architecture.js';
import type { Cpu } from '../../../vm/cpu/cpu.js';
import type { Bitness } from '../../../vm/cpu/decode/decoder.js';
import { CS, DS, ES, SS } from '../../../vm/cpu/layout.js';
import { fxrstor, fxsave, viewOf } from '../../../vm/cpu/save-area.js';
import type { Rig } from '../rig.js';
import { type Case, CODE, DATA, FXSAVE_SIZE, type Outcome, VISIBLE_FLAGS } from './case.js';

const FXSAVE_FORM = { widePointers: true, xmmCount: 16 };
const DATA_ATTRIBUTES = Attribute.PRESENT | Attribute.NOT_SYSTEM | Attribute.READ_WRITE;

/** Loads the segments that cases of this bitness expect. */
export function enterBitness(cpu: Cpu, bitness: Bitness): void {
  const small = bitness === 16;
  const load = (segment: number, base: number, attributes: number) =>
    cpu.setSegment(segment, {
      selector: cpu.segment(segment).selector,
      base: BigInt(small ? base : 0),
      limit: small ? 0xffff : 0xffffffff,
      attributes,
    });
  const big = small ? 0 : Attribute.BIG;
  load(CS, CODE, DATA_ATTRIBUTES | Attribute.CODE | (bitness === 64 ? Attribute.LONG : big));
  for (const segment of [DS, ES, SS]) load(segment, DATA, DATA_ATTRIBUTES | big);
  cpu.modeChanged();
}

/** The rig's thread must be in the case's bitness. */
export function replay(rig: Rig, input: Case): Outcome {
  const { cpu, ram } = rig;
  const address = input.memoryAddress ?? DATA;
  cpu.general.set(input.registers);
  cpu.flags = input.flags;
  ram.write(address, input.memory);
  if (input.fxsave) fxrstor(cpu, viewOf(input.fxsave), FXSAVE_FORM);
  const fault = rig.run(input.code, CODE);
  const memory = new Uint8Array(input.memory.length);
  ram.readInto(address, memory);
  const image = input.fxsave && new Uint8Array(FXSAVE_SIZE);
  if (image) fxsave(cpu, viewOf(image), FXSAVE_FORM);
  return {
    registers: cpu.general.slice(),
    flags: cpu.flags & VISIBLE_FLAGS,
    memory,
    fxsave: image,
    vector: fault?.vector,
    stop: Number(cpu.linearRip) - CODE,
  };
}
