/** Joins the x87 to the rest of the CPU. */
import { Access } from '../../../memory/access.js';
import { Cr0 } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import type { Instruction, MemoryOperand } from '../../decode/instruction.js';
import { Fault, Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import { RAX } from '../../layout.js';
import { writesMemoryOperand, type X87Host, x87Operation } from '../../x87/index.js';
import type { X87State } from '../../x87/state.js';
import type { Lift } from '../lifter.js';
import { requireWait, requireX87 } from './availability.js';

/** With CR0.NE clear the error would go to a pin, which neither machine connects. */
export function mathFault(cpu: Cpu): void {
  if (cpu.cr0 & Cr0.NE) throw new Fault(Vector.MF, 'an earlier x87 instruction left an unmasked exception');
}

/** The CPU as one execution of an instruction sees it, with its memory operand already located. */
class Host implements X87Host {
  readonly x87: X87State;

  constructor(
    private readonly cpu: Cpu,
    private readonly rights: number,
    private readonly offset: bigint,
    private readonly address: bigint,
  ) {
    this.x87 = cpu.x87;
  }

  get protectedMode(): boolean {
    return this.cpu.protectedMode;
  }

  get flags(): number {
    return this.cpu.flags;
  }

  set flags(value: number) {
    this.cpu.flags = value;
  }

  readOperand(_operand: MemoryOperand, length: number): Uint8Array {
    return this.cpu.mmu.read(this.address, length, this.rights);
  }

  writeOperand(_operand: MemoryOperand, bytes: Uint8Array): void {
    this.cpu.mmu.write(this.address, bytes, this.rights);
  }

  operandOffset(): bigint {
    return this.offset;
  }

  setAx(value: number): void {
    const { general } = this.cpu;
    general[RAX] = (general[RAX] & ~0xffffn) | BigInt(value);
  }

  mathFault(): void {
    mathFault(this.cpu);
  }
}

function running(operation: (host: X87Host) => void, rights: number): ScalarHelper {
  return (cpu, offset = 0n, address = 0n) => operation(new Host(cpu, rights, offset, address));
}

/** Ten-byte numbers align to 8, and saved environments to the size of their fields. */
function alignmentOf({ size }: MemoryOperand): number {
  if (size <= 10) return Math.min(size, 8);
  return size % 4 === 0 ? 4 : 2;
}

export function x87Lift(instruction: Instruction): Lift | undefined {
  const { mnemonic, operands } = instruction;
  const operation = mnemonic.startsWith('f') || mnemonic === 'wait' ? x87Operation(instruction) : undefined;
  if (!operation) return undefined;
  return (b) => {
    if (mnemonic === 'wait') requireWait(b);
    else requireX87(b);
    const memory = operands.find((operand) => operand.kind === 'memory');
    if (!memory) return b.callIf(1, running(operation, 0));
    const offset = b.offsetOf(memory);
    const access = writesMemoryOperand(instruction) ? Access.WRITE : Access.READ;
    const address = b.linear(memory.segment, offset, memory.size, access);
    b.checkAlignment(address, alignmentOf(memory));
    b.callIf(1, running(operation, b.rights(memory.segment)), offset, address);
  };
}
