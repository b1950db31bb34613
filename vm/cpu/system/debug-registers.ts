import { hex } from '../../hex.js';
import { Access } from '../../memory/access.js';
import { Cr4 } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';

/** The bits of DR6. */
export const DebugStatus = {
  BREAKPOINTS: 0xf,
  REGISTER_ACCESS: 1 << 13,
  SINGLE_STEP: 1 << 14,
  TASK_SWITCH: 1 << 15,
} as const;

export interface DebugState {
  /** DR0 to DR3. */
  readonly addresses: bigint[];
  readonly dr6: number;
  readonly dr7: number;
  /** The DR6 bits of the traps that wait for the end of the next instruction. */
  readonly pendingTraps: number;
}

const STATUS_BITS = 0xe00f;
const STATUS_ONES = 0xffff_0ff0;
const CONTROL_BITS = 0xffff_23ff;
const CONTROL_ONES = 0x400;
const LOCAL_ENABLES = 0x155;
const GENERAL_DETECT = 1 << 13;
const Condition = { EXECUTE: 0, WRITE: 1, PORT: 2, READ_OR_WRITE: 3 } as const;
const LENGTHS = [1, 2, 8, 4];

export const DEBUG_AFTER_RESET: DebugState = {
  addresses: [0n, 0n, 0n, 0n],
  dr6: STATUS_ONES,
  dr7: CONTROL_ONES,
  pendingTraps: 0,
};

interface Breakpoint {
  readonly bit: number;
  readonly condition: number;
  readonly address: bigint;
  readonly length: number;
}

/** DR0 to DR7, and the debug exceptions that they and TF give rise to. */
export class DebugRegisters {
  /** Whether the current instruction ends in a single-step trap. */
  stepping = false;
  pendingTraps = 0;
  breaksOnInstructions = false;

  private addresses = [...DEBUG_AFTER_RESET.addresses];
  private dr6 = STATUS_ONES;
  private dr7 = CONTROL_ONES;
  private breakpoints: readonly Breakpoint[] = [];
  /** Traps that count only if the instruction that met them, the one after `hitAfter` others, completes. */
  private hits = 0;
  private hitAfter = 0;

  constructor(private readonly cpu: Cpu) {}

  /** MOV from a debug register. */
  read(index: number): bigint {
    const register = this.resolve(index);
    return register < 4 ? this.addresses[register] : BigInt(register === 6 ? this.dr6 : this.dr7);
  }

  write(index: number, value: bigint): void {
    const register = this.resolve(index);
    if (register < 4) this.addresses[register] = value;
    else if (value >> 32n)
      throw new Fault(Vector.GP, `DR${register} cannot be ${hex(value)}: it has 32 bits`);
    else if (register === 6) this.dr6 = Number(value);
    else this.dr7 = Number(value);
    this.derive();
  }

  save(): DebugState {
    return { addresses: [...this.addresses], dr6: this.dr6, dr7: this.dr7, pendingTraps: this.pendingTraps };
  }

  restore({ addresses, dr6, dr7, pendingTraps }: DebugState): void {
    this.addresses = [...addresses];
    this.dr6 = dr6;
    this.dr7 = dr7;
    this.pendingTraps = pendingTraps & STATUS_BITS;
    this.hits = 0;
    this.derive();
  }

  /** The fault for a breakpoint on the next instruction, if it has one. */
  instructionBreakpoint(): Fault | undefined {
    const status = this.matching(Condition.EXECUTE, this.cpu.linearRip, 1);
    return status ? this.raise(status, 'an instruction breakpoint') : undefined;
  }

  portAccessed(port: number, size: number): void {
    if (this.breakpoints.length === 0 || !(this.cpu.cr4 & Cr4.DE)) return;
    const status = this.matching(Condition.PORT, BigInt(port), size);
    if (status) this.trapAfterInstruction(status);
  }

  trapAfterInstruction(status: number): void {
    this.hits |= status;
    this.hitAfter = this.cpu.retired;
    this.cpu.endSlice();
  }

  /** Between instructions: makes pending what the last one met. */
  collectTraps(): void {
    if (this.hits === 0) return;
    if (this.cpu.retired > this.hitAfter) this.pendingTraps |= this.hits;
    this.hits = 0;
  }

  /** After the delivery of an event: the trap for what that met, if anything. */
  takeDeliveryTrap(): Fault | undefined {
    const status = this.hits;
    this.hits = 0;
    return status ? this.raise(status, 'a debug trap') : undefined;
  }

  /** INT1 is the only debug exception of its instruction, and of a load of SS before it. */
  absorbTraps(): void {
    this.dr6 = (this.dr6 | (this.pendingTraps & DebugStatus.BREAKPOINTS)) >>> 0;
    this.pendingTraps = 0;
    this.stepping = false;
  }

  takeTrap(): Fault {
    const status = this.pendingTraps;
    this.pendingTraps = 0;
    return this.raise(status, status & DebugStatus.SINGLE_STEP ? 'a single step' : 'a debug trap');
  }

  /** The handler must be able to read DR6. */
  enterHandler(): void {
    this.dr7 = (this.dr7 & ~GENERAL_DETECT) >>> 0;
  }

  leaveTask(): void {
    this.dr7 &= ~LOCAL_ENABLES;
    this.derive();
  }

  private raise(status: number, cause: string): Fault {
    this.dr6 = ((this.dr6 & ~DebugStatus.BREAKPOINTS) | status) >>> 0;
    return new Fault(Vector.DB, cause);
  }

  private resolve(index: number): number {
    const isAlias = index === 4 || index === 5;
    if (isAlias && this.cpu.cr4 & Cr4.DE)
      throw new Fault(Vector.UD, `DR${index} does not exist under CR4.DE`);
    if (this.dr7 & GENERAL_DETECT)
      throw this.raise(DebugStatus.REGISTER_ACCESS, 'a debug register was used while DR7.GD is set');
    if (this.cpu.privilege !== 0) throw new Fault(Vector.GP, 'the debug registers need ring 0');
    return isAlias ? index + 2 : index;
  }

  private matching(wanted: number, start: bigint, size: number): number {
    let status = 0;
    for (const { bit, condition, address, length } of this.breakpoints) {
      if (condition === wanted && address - start < size && start - address < length) status |= bit;
    }
    return status;
  }

  private derive(): void {
    this.dr6 = ((this.dr6 & STATUS_BITS) | STATUS_ONES) >>> 0;
    this.dr7 = ((this.dr7 & CONTROL_BITS) | CONTROL_ONES) >>> 0;
    const { dr7 } = this;
    this.breakpoints = this.addresses.flatMap((address, n) => {
      if (!((dr7 >> (2 * n)) & 3)) return [];
      const condition = (dr7 >> (16 + 4 * n)) & 3;
      const length = condition === Condition.EXECUTE ? 1 : LENGTHS[(dr7 >> (18 + 4 * n)) & 3];
      return { bit: 1 << n, condition, address: address & BigInt(-length), length };
    });
    this.breaksOnInstructions = this.breakpoints.some(({ condition }) => condition === Condition.EXECUTE);
    if (this.breaksOnInstructions) this.cpu.endSlice();
    const watches = this.breakpoints
      .filter(({ condition }) => condition === Condition.WRITE || condition === Condition.READ_OR_WRITE)
      .map(({ bit, condition, address, length }) => ({
        address,
        length,
        access: condition === Condition.WRITE ? Access.WRITE : Access.MODIFY,
        hit: () => this.trapAfterInstruction(bit),
      }));
    this.cpu.mmu.setWatches('debug registers', watches);
  }
}
