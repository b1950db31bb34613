import { fromHalves, highHalf, lowHalf } from '../halves.js';
import { hex } from '../hex.js';
import { Access, LINE_SIZE, PAGE_MASK, PAGE_SIZE } from '../memory/access.js';
import { PageWalker, Rights, violatedRight, type Walk } from '../memory/page-walk.js';
import { Tlb } from '../memory/tlb.js';
import { isCanonical } from './architecture.js';
import { BOUNCE } from './arena-layout.js';
import type { Cpu } from './cpu.js';
import { CODE_FRAME_MASK, CODE_SLOTS, CODE_TLB, DATA_SLOTS, DATA_TLB, FastTlb } from './fast-tlb.js';
import { Fault, Vector } from './faults.js';
import { WRITES_PENDING } from './layout.js';

/** Linear addresses whose use is reported: by the debug registers, or to a debugger. */
export interface Watch {
  readonly address: bigint;
  readonly length: number;
  /** `Access.READ`, `Access.WRITE` or both. */
  readonly access: number;
  /** Called during the instruction, which may yet fault. */
  hit(): void;
}

/** Stands for every frame outside RAM when code is fetched. */
export const NO_FRAME = CODE_FRAME_MASK;

/** The bytes of an access that lie in one page. */
interface Part {
  readonly physical: number;
  readonly start: number;
  readonly end: number;
}

/** Enough for an FXSAVE image, and for the frame of a call gate with all its parameters. */
const SCRATCH_SIZE = 512;

type FailedWalk = Extract<Walk, { failure: string }>;

/** Here a canonical address is a signed number, which is exact and far cheaper than a bigint. */
const CANONICAL_LIMIT = 2 ** 47;
const pageOf = (address: number): number => Math.floor(address / PAGE_SIZE);
const toBigInt = (address: number): bigint => BigInt.asUintN(64, BigInt(address));
const verb = (access: number): string =>
  access & Access.EXECUTE ? 'fetch from' : access & Access.WRITE ? 'write to' : 'read from';

const toNumber = (address: bigint): number => highHalf(address) * 0x1_0000_0000 + (lowHalf(address) >>> 0);

function toCanonical(address: bigint, access: number): number {
  const linear = toNumber(address);
  if (linear < -CANONICAL_LIMIT || linear >= CANONICAL_LIMIT) throw notCanonical(address, access);
  return linear;
}

function notCanonical(address: bigint, access: number): Fault {
  const cause = `${verb(access)} ${hex(BigInt.asUintN(64, address))}, which is not canonical`;
  return new Fault(access & Access.STACK ? Vector.SS : Vector.GP, cause);
}

/** A thread's view of memory by linear address: the slow path behind fast-tlb.ts. */
export class Mmu {
  readonly codeTlb: Tlb;
  readonly dataTlb: Tlb;
  private readonly fast: FastTlb;
  private readonly walker: PageWalker;
  private readonly watchesByOwner = new Map<string, readonly Watch[]>();
  private watches: readonly { watch: Watch; start: number; end: number }[] = [];
  private pendingWrites: { parts: readonly Part[]; bytes: Uint8Array }[] = [];
  private bounceUsed = 0;
  private readonly scratch = new DataView(new ArrayBuffer(SCRATCH_SIZE));
  private readonly scratchByLength: Uint8Array[] = [];

  constructor(private readonly cpu: Cpu) {
    const { buffer } = cpu.platform.arena.memory;
    this.fast = new FastTlb(buffer, cpu.block);
    this.walker = new PageWalker(cpu.platform.ram);
    this.codeTlb = new Tlb(buffer, cpu.block + CODE_TLB, CODE_SLOTS, (slot) => this.fast.dropCode(slot));
    this.dataTlb = new Tlb(buffer, cpu.block + DATA_TLB, DATA_SLOTS, (slot) => this.fast.dropData(slot));
  }

  /** For helpers. `access` needs only its USER and STACK bits. */
  read(address: bigint, length: number, access = 0): Uint8Array {
    const bytes = new Uint8Array(length);
    this.transfer(this.resolve(address, length, access | Access.READ), bytes, false);
    return bytes;
  }

  /** Faults before any byte is written. */
  write(address: bigint, bytes: Uint8Array, access = 0): void {
    this.transfer(this.resolve(address, bytes.length, access | Access.WRITE), bytes, true);
  }

  /** Like `read`, for a few bytes, but cheaper: the next access overwrites the result. */
  readView(address: bigint, length: number, access = 0): DataView {
    this.transfer(this.resolve(address, length, access | Access.READ), this.scratchBytes(length), false);
    return this.scratch;
  }

  /** Like `write`, but cheaper. `fill` says how many bytes it has put into the view. */
  writeView(address: bigint, fill: (view: DataView) => number, access = 0): void {
    this.write(address, this.scratchBytes(fill(this.scratch)), access);
  }

  /** Writes values of 2, 4 or 8 bytes as pushes would leave them: the last at `address`, the first on top. */
  writeDownwards(address: bigint, size: number, values: readonly (number | bigint)[], access = 0): void {
    const { scratch } = this;
    const length = size * values.length;
    let at = length;
    for (const value of values) {
      at -= size;
      if (size === 8 && typeof value === 'bigint') scratch.setBigUint64(at, value, true);
      else {
        const low = typeof value === 'bigint' ? Number(value & 0xffff_ffffn) : value;
        if (size === 2) scratch.setUint16(at, low, true);
        else scratch.setUint32(at, low, true);
        if (size === 8) scratch.setUint32(at + 4, 0);
      }
    }
    try {
      this.write(address, this.scratchBytes(length), access);
    } catch (fault) {
      // The fault to report is that of the first push to meet one.
      for (at = length - size; at > 0; at -= size)
        this.check(address + BigInt(at), size, access | Access.WRITE);
      throw fault;
    }
  }

  /** Faults as the access would, without making it. */
  check(address: bigint, length: number, access: number): void {
    this.resolve(address, length, access);
  }

  /** Walks the page tables as they are now, without a trace in the machine. */
  inspect(address: bigint, access: number = Access.READ): Walk {
    this.walker.walk(this.cpu.paging, pageOf(toNumber(address)), access);
    return this.walker.describe(this.cpu.paging, access);
  }

  flush(includingGlobal: boolean): void {
    this.codeTlb.flush(includingGlobal);
    this.dataTlb.flush(includingGlobal);
  }

  invalidate(address: bigint): void {
    if (!isCanonical(address)) return;
    this.codeTlb.invalidate(pageOf(toNumber(address)));
    this.dataTlb.invalidate(pageOf(toNumber(address)));
  }

  /** Replaces the watches of one owner. */
  setWatches(owner: string, watches: readonly Watch[]): void {
    if (watches.length === 0 && !this.watchesByOwner.get(owner)?.length) return;
    this.watchesByOwner.set(owner, watches);
    this.watches = [...this.watchesByOwner.values()].flat().map((watch) => {
      const start = toNumber(watch.address);
      return { watch, start, end: start + watch.length };
    });
    this.close(undefined);
  }

  /** Sends accesses to a frame, or to all, back to the slow path. */
  close(frame: number | undefined): void {
    this.dataTlb.forEachSlot((slot) => {
      if (frame === undefined || this.dataTlb.frames[slot] === frame) this.fast.dropData(slot);
    });
  }

  /** Whether translated code can see where this address leads, so that `fetch` would change nothing. */
  canFetch(address: bigint): boolean {
    const page = pageOf(toNumber(address));
    const slot = this.codeTlb.slotOf(page);
    return this.codeTlb.holds(slot, page) && this.fast.hasCode(this.cpu.privilege === 3, slot);
  }

  /** The frame that code at this address comes from. */
  fetch(address: bigint): number {
    const user = this.cpu.privilege === 3;
    const access = Access.EXECUTE | (user ? Access.USER : 0);
    const linear = toCanonical(address, access);
    const slot = this.lookUp(this.codeTlb, linear, access);
    const found = this.codeTlb.frames[slot];
    const frame = found * PAGE_SIZE < this.cpu.platform.ram.size ? found : NO_FRAME;
    this.fast.setCode(user, slot, pageOf(linear), frame);
    return frame;
  }

  /**
   * For the interpreter, after a miss: the host address of the bytes or of a bounce buffer. Gives 0 when the
   * access is to a device and has to wait for earlier threads.
   */
  translate(high: number, low: number, size: number, access: number): number {
    const address = high * 2 ** 32 + (low >>> 0);
    if (address < -CANONICAL_LIMIT || address >= CANONICAL_LIMIT) {
      throw notCanonical(fromHalves(high, low), access);
    }
    if (access & Access.WHOLE_LINE) {
      this.lookUp(this.dataTlb, address, access);
      const line = this.translate(high, low & -LINE_SIZE, LINE_SIZE, access & ~Access.WHOLE_LINE);
      return line && line + (low & (LINE_SIZE - 1));
    }
    const { ram, arena } = this.cpu.platform;
    const offset = low & PAGE_MASK;
    if (offset + size <= PAGE_SIZE && !this.isWatched(address - offset)) {
      const slot = this.lookUp(this.dataTlb, address, access);
      const frame = this.dataTlb.frames[slot];
      if (frame * PAGE_SIZE < ram.size && (!(access & Access.WRITE) || ram.open(frame))) {
        const hostPage = ram.hostAddress(frame);
        const reading = access & ~Access.WRITE;
        const writing = access | Access.WRITE;
        this.fast.setData(reading, slot, pageOf(address), hostPage);
        // Most pages that are read are soon written too, and this spares that a miss of its own.
        if (ram.isOpen(frame) && this.allows(this.dataTlb, slot, writing)) {
          this.fast.setData(writing, slot, pageOf(address), hostPage);
        }
        return hostPage + offset;
      }
    }
    const parts = this.split(address, size, access);
    const isInRam = parts.every(({ physical }) => physical < ram.size);
    if (!isInRam && !this.cpu.synchronize()) return 0;
    this.reportToWatches(address, size, access);
    if (isInRam && parts.length === 2 && this.watches.length === 0) {
      const inPlace = this.adjoin(parts[0], parts[1], access);
      if (inPlace) return inPlace;
    }
    const host = BOUNCE + this.bounceUsed;
    const bytes = arena.bytes.subarray(host, host + size);
    this.bounceUsed += size;
    if (access & Access.READ) this.transfer(parts, bytes, false);
    if (access & Access.WRITE) this.pendingWrites.push({ parts, bytes });
    this.cpu.view.setInt32(WRITES_PENDING, 1, true);
    return host;
  }

  /** Of the instruction's one bounce buffer, which lies in one page, writes only the elements at `offsets`. */
  confineWrite(offsets: readonly number[], size: number): void {
    const [{ parts, bytes }] = this.pendingWrites;
    this.pendingWrites = offsets.map((offset) => ({
      parts: [{ physical: parts[0].physical + offset, start: 0, end: size }],
      bytes: bytes.subarray(offset, offset + size),
    }));
  }

  /** Ends an instruction that used bounce buffers. */
  releaseBounceBuffers(completed: boolean): void {
    if (this.bounceUsed === 0) return;
    const writes = this.pendingWrites;
    this.pendingWrites = [];
    this.bounceUsed = 0;
    this.cpu.view.setInt32(WRITES_PENDING, 0, true);
    if (completed) for (const { parts, bytes } of writes) this.transfer(parts, bytes, true);
  }

  /** The host address of two parts in RAM, if they can be used where they lie; else 0. */
  private adjoin(first: Part, second: Part, access: number): number {
    if (second.physical !== first.physical + first.end) return 0;
    const { ram } = this.cpu.platform;
    const frame = pageOf(first.physical);
    if (access & Access.WRITE && !(ram.open(frame) && ram.open(frame + 1))) return 0;
    // Asking for a frame's address also brings it in from a snapshot.
    const [, boundary] = [ram.hostAddress(frame), ram.hostAddress(frame + 1)];
    return boundary - first.end;
  }

  private scratchBytes(length: number): Uint8Array {
    return (this.scratchByLength[length] ??= new Uint8Array(this.scratch.buffer, 0, length));
  }

  private resolve(address: bigint, length: number, access: number): Part[] {
    const linear = toCanonical(address, access);
    const parts = this.split(linear, length, access);
    this.reportToWatches(linear, length, access);
    return parts;
  }

  private split(address: number, length: number, access: number): Part[] {
    if (address + length > CANONICAL_LIMIT) throw notCanonical(BigInt(CANONICAL_LIMIT), access);
    const parts = [];
    for (let start = 0; start < length;) {
      const at = this.cpu.longMode ? address + start : (address + start) >>> 0;
      const end = Math.min(length, start + PAGE_SIZE - (at & PAGE_MASK));
      const frame = this.dataTlb.frames[this.lookUp(this.dataTlb, at, access)];
      parts.push({ physical: frame * PAGE_SIZE + (at & PAGE_MASK), start, end });
      start = end;
    }
    return parts;
  }

  private transfer(parts: readonly Part[], bytes: Uint8Array, writing: boolean): void {
    const { ram, memory } = this.cpu.platform;
    for (const { physical, start, end } of parts) {
      const part = parts.length === 1 ? bytes : bytes.subarray(start, end);
      if (physical >= ram.size) {
        memory.transfer(physical, part, writing, this.cpu.index);
        this.cpu.deviceAccessed();
      } else if (writing) ram.write(physical, part);
      else ram.readInto(physical, part);
    }
  }

  /** The slot that holds a translation which allows the access. */
  private lookUp(tlb: Tlb, address: number, access: number): number {
    const { paging } = this.cpu;
    const { walker } = this;
    const page = pageOf(address);
    const slot = tlb.slotOf(page);
    if (tlb.holds(slot, page) && this.allows(tlb, slot, access)) return slot;
    if (!walker.walk(paging, page, access)) throw this.pageFault(toBigInt(address), access);
    walker.markUsed(paging, access);
    tlb.insert(page, walker.frame, walker.rights);
    return slot;
  }

  private pageFault(linear: bigint, access: number): Fault {
    const { failure, errorCode } = this.walker.describe(this.cpu.paging, access) as FailedWalk;
    this.invalidate(linear);
    return new Fault(Vector.PF, `${verb(access)} ${hex(linear)}: ${failure}`, errorCode, linear);
  }

  private allows(tlb: Tlb, slot: number, access: number): boolean {
    const rights = tlb.rights[slot];
    const mustMarkDirty = access & Access.WRITE && !(rights & Rights.DIRTY);
    return !mustMarkDirty && !violatedRight(this.cpu.paging, rights, access);
  }

  private isWatched(pageAddress: number): boolean {
    for (const { start, end } of this.watches)
      if (start < pageAddress + PAGE_SIZE && end > pageAddress) return true;
    return false;
  }

  private reportToWatches(address: number, length: number, access: number): void {
    for (const { watch, start, end } of this.watches) {
      if (watch.access & access && start < address + length && end > address) watch.hit();
    }
  }
}
