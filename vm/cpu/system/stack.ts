import { hex } from '../../hex.js';
import { Access } from '../../memory/access.js';
import { Attribute } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { RSP, SS } from '../layout.js';
import type { Segment } from '../registers.js';

/** A stack that a far transfer works on. No register changes until `commit`. */
export class Stack {
  private readonly access: number;

  constructor(
    private readonly cpu: Cpu,
    readonly segment: Segment,
    public pointer: bigint,
    privilege: number,
    /** 64-bit code ignores the segment. */
    private readonly flat: boolean,
    /** The error code of an overflow. */
    private readonly errorCode = 0,
  ) {
    this.access = Access.STACK | (privilege === 3 ? Access.USER : 0);
  }

  static current(cpu: Cpu, flat = cpu.in64BitMode): Stack {
    return new Stack(cpu, cpu.segment(SS), cpu.general[RSP], cpu.privilege, flat);
  }

  /** Pushes all of the values, in order, or none. */
  push(size: number, values: readonly (number | bigint)[]): void {
    const { mmu } = this.cpu;
    if (this.flat) {
      const top = BigInt.asUintN(64, this.pointer - BigInt(size * values.length));
      mmu.writeDownwards(top, size, values, this.access);
      this.pointer = top;
      return;
    }
    const addresses = values.map(() => {
      this.release(-size);
      const address = this.addressOfTop(size);
      mmu.check(address, size, this.access | Access.WRITE);
      return address;
    });
    addresses.forEach((address, i) => mmu.writeDownwards(address, size, [values[i]], this.access));
  }

  pop(size: number, count: number): bigint[] {
    const values = [];
    const atOnce = this.flat ? count : 1;
    while (values.length < count) {
      const view = this.cpu.mmu.readView(this.addressOfTop(size), size * atOnce, this.access);
      for (let at = 0; at < size * atOnce; at += size) {
        if (size === 8) values.push(view.getBigUint64(at, true));
        else values.push(BigInt(size === 4 ? view.getUint32(at, true) : view.getUint16(at, true)));
      }
      this.release(size * atOnce);
    }
    return values;
  }

  release(bytes: number): void {
    if (bytes) this.pointer = this.merge(this.pointer, this.pointer + BigInt(bytes));
  }

  commit(): void {
    const { cpu } = this;
    cpu.setSegment(SS, this.segment);
    cpu.general[RSP] = this.merge(cpu.general[RSP], this.pointer);
  }

  /** A 16-bit stack moves SP alone. */
  private merge(old: bigint, pointer: bigint): bigint {
    if (this.flat) return BigInt.asUintN(64, pointer);
    return this.isBig ? BigInt.asUintN(32, pointer) : (old & ~0xffffn) | (pointer & 0xffffn);
  }

  private get isBig(): boolean {
    return (this.segment.attributes & Attribute.BIG) !== 0;
  }

  private addressOfTop(size: number): bigint {
    if (this.flat) return this.pointer;
    const { base, limit, attributes } = this.segment;
    const highest = this.isBig ? 0xffff_ffff : 0xffff;
    const offset = Number(this.pointer & BigInt(highest));
    const last = offset + size - 1;
    const inside = attributes & Attribute.EXPAND_DOWN ? offset > limit && last <= highest : last <= limit;
    if (inside && attributes & Attribute.PRESENT) return BigInt.asUintN(32, base + BigInt(offset));
    throw new Fault(Vector.SS, `offset ${hex(offset)} is outside the stack segment`, this.errorCode);
  }
}

/** The selector in a value that was popped. */
export const selectorIn = (value: bigint): number => Number(value & 0xffffn);
