import type { MachineKind } from '../config.js';
import { NO_PDPTES, type Paging } from '../memory/page-walk.js';
import { ARITHMETIC_FLAGS, Attribute, Cr0, Cr4, Efer, Flag } from './architecture.js';
import * as layout from './layout.js';
import { CS, DS, ES, SEGMENT_FIELDS as FIELDS, segmentStart, SS } from './layout.js';
import { ALL_STATED } from './lift/flags.js';
import { packMode } from './mode.js';
import { X87_STATE_SIZE, X87State } from './x87/state.js';

/** A segment register with its hidden part. A null segment is one without `Attribute.PRESENT`. */
export interface Segment {
  readonly selector: number;
  readonly base: bigint;
  /** In bytes, already scaled by the granularity. */
  readonly limit: number;
  readonly attributes: number;
}

export interface DescriptorTable {
  readonly base: bigint;
  readonly limit: number;
}

const NULL_SEGMENT: Segment = { selector: 0, base: 0n, limit: 0, attributes: 0 };
const FLAT_END = 2 ** 32;

/**
 * A thread's architectural registers. Those that translated code uses live in its block of WebAssembly memory.
 * Nothing is checked here. After a change to CR0, CR3, CR4, EFER or a PDPTE call `pagingChanged`; after one to those,
 * to a segment, to the privilege or to the flags VM and AC call `modeChanged`.
 */
export abstract class Registers {
  /** The thread's block: see layout.ts. */
  readonly view: DataView;
  readonly general: BigUint64Array;
  /** V8 reads and writes these several times faster than it does through `view`. */
  private readonly slots: BigUint64Array;
  /** The 32 zmm registers, end to end. */
  readonly vectors: Uint8Array;
  readonly x87: X87State;
  privilege = 0;
  cr2 = 0n;
  cr3 = 0;
  /** Zeros unless PAE paging is in use. */
  pdptes = NO_PDPTES;
  efer = 0;
  gdtr: DescriptorTable = { base: 0n, limit: 0 };
  idtr: DescriptorTable = { base: 0n, limit: 0 };
  ldtr = NULL_SEGMENT;
  tr = NULL_SEGMENT;
  paging: Paging;

  constructor(
    buffer: ArrayBuffer,
    /** The host address of the thread's block. */
    readonly block: number,
    readonly machine: MachineKind,
  ) {
    this.view = new DataView(buffer, block, layout.TLBS);
    this.slots = new BigUint64Array(buffer, block, layout.X87 / 8);
    this.general = new BigUint64Array(buffer, block + layout.GENERAL, 16);
    this.vectors = new Uint8Array(buffer, block + layout.VECTORS, 32 * layout.VECTOR_SIZE);
    this.x87 = new X87State(new DataView(buffer, block + layout.X87, X87_STATE_SIZE));
    this.paging = this.derivePaging();
    this.setSlot(layout.SELF, block);
  }

  /** The arithmetic flags are kept unevaluated, in a form that only the IR describes. */
  protected abstract arithmeticFlags(): number;

  protected abstract controlFlagsChanged(flags: number): void;

  /** The low 32 bits of a slot. */
  slot(offset: number): number {
    return this.view.getUint32(offset, true);
  }

  setSlot(offset: number, value: number): void {
    this.view.setUint32(offset, value, true);
  }

  wideSlot(offset: number): bigint {
    return this.slots[offset >> 3];
  }

  setWideSlot(offset: number, value: bigint): void {
    this.slots[offset >> 3] = value;
  }

  get rip(): bigint {
    return this.wideSlot(layout.RIP);
  }

  set rip(value: bigint) {
    this.setWideSlot(layout.RIP, value);
  }

  /** RFLAGS without the arithmetic flags, which is cheaper. */
  get controlFlags(): number {
    return this.slot(layout.CONTROL_FLAGS);
  }

  set controlFlags(value: number) {
    this.setSlot(layout.CONTROL_FLAGS, (value & ~ARITHMETIC_FLAGS) | Flag.ALWAYS_ONE);
    this.controlFlagsChanged(value);
  }

  get flags(): number {
    return this.controlFlags | this.arithmeticFlags();
  }

  set flags(value: number) {
    this.controlFlags = value;
    this.setSlot(layout.FLAG_RECIPE, ALL_STATED);
    this.setSlot(layout.FLAG_RECIPE + 4, value & ARITHMETIC_FLAGS);
  }

  get cr0(): number {
    return this.slot(layout.CR0);
  }

  set cr0(value: number) {
    this.setSlot(layout.CR0, value);
  }

  get cr4(): number {
    return this.slot(layout.CR4);
  }

  set cr4(value: number) {
    this.setSlot(layout.CR4, value);
  }

  get mxcsr(): number {
    return this.slot(layout.MXCSR);
  }

  set mxcsr(value: number) {
    this.setSlot(layout.MXCSR, value);
  }

  get kernelGsBase(): bigint {
    return this.wideSlot(layout.KERNEL_GS_BASE);
  }

  set kernelGsBase(value: bigint) {
    this.setWideSlot(layout.KERNEL_GS_BASE, value);
  }

  mask(index: number): number {
    return this.slot(layout.MASKS + 8 * index);
  }

  setMask(index: number, value: number): void {
    this.setSlot(layout.MASKS + 8 * index, value & 0xffff);
  }

  /** Long mode is active: 64-bit or compatibility mode. */
  get longMode(): boolean {
    return (this.efer & Efer.LMA) !== 0;
  }

  get in64BitMode(): boolean {
    return this.longMode && (this.slot(segmentStart(CS) + FIELDS.attributes) & Attribute.LONG) !== 0;
  }

  /** Segments have descriptors: neither real nor virtual-8086 mode. */
  get protectedMode(): boolean {
    return (this.cr0 & Cr0.PE) !== 0 && !(this.controlFlags & Flag.VM);
  }

  /** The linear address of the next instruction. */
  get linearRip(): bigint {
    return this.in64BitMode ? this.rip : BigInt.asUintN(32, this.segment(CS).base + this.rip);
  }

  selector(index: number): number {
    return this.slot(segmentStart(index) + FIELDS.selector);
  }

  segment(index: number): Segment {
    return {
      selector: this.slot(segmentStart(index) + FIELDS.selector),
      base: this.wideSlot(segmentStart(index) + FIELDS.base),
      limit: this.slot(segmentStart(index) + FIELDS.limit),
      attributes: this.slot(segmentStart(index) + FIELDS.attributes),
    };
  }

  setSegment(index: number, { selector, base, limit, attributes }: Segment): void {
    this.setSlot(segmentStart(index) + FIELDS.selector, selector);
    this.setWideSlot(segmentStart(index) + FIELDS.base, base);
    this.setSlot(segmentStart(index) + FIELDS.limit, limit);
    this.setSlot(segmentStart(index) + FIELDS.attributes, attributes);
  }

  /** The offsets, from `first` up to `end`, that a segment allows outside 64-bit mode. */
  segmentBounds(index: number, writing: boolean): { first: number; end: number } {
    const end = this.slot(segmentStart(index) + FIELDS.limit) + 1;
    const attributes = this.slot(segmentStart(index) + FIELDS.attributes);
    const isCode = (attributes & Attribute.CODE) !== 0;
    const readWrite = (attributes & Attribute.READ_WRITE) !== 0;
    const allowed = attributes & Attribute.PRESENT && (writing ? readWrite && !isCode : readWrite || !isCode);
    if (!allowed && this.protectedMode) return { first: 0, end: 0 };
    if (isCode || !(attributes & Attribute.EXPAND_DOWN)) return { first: 0, end };
    return { first: end, end: attributes & Attribute.BIG ? FLAT_END : 0x10000 };
  }

  pagingChanged(): void {
    this.paging = this.derivePaging();
  }

  modeChanged(): void {
    const { privilege } = this;
    const long = this.in64BitMode;
    const bits = packMode({
      bitness: long ? 64 : this.isBig(CS) ? 32 : 16,
      stackWidth: long ? 8 : this.isBig(SS) ? 4 : 2,
      privilege,
      real: !this.protectedMode,
      flat: long || this.publishBounds(),
      checksAlignment: privilege === 3 && (this.cr0 & Cr0.AM) !== 0 && (this.controlFlags & Flag.AC) !== 0,
      codeBase: 0,
      codeLimit: long ? 0 : this.slot(segmentStart(CS) + FIELDS.limit),
    });
    this.setSlot(layout.MODE, bits);
    this.setSlot(layout.MODE + 4, long ? 0 : this.slot(segmentStart(CS) + FIELDS.base));
  }

  private isBig(segment: number): boolean {
    return (this.slot(segmentStart(segment) + FIELDS.attributes) & Attribute.BIG) !== 0;
  }

  /** Tells translated code the segments' bounds. True if ES, SS and DS are flat. */
  private publishBounds(): boolean {
    let flat = true;
    for (let index = 0; index < 6; index++) {
      const { first, end } = this.segmentBounds(index, false);
      const writeEnd = this.segmentBounds(index, true).end;
      this.setBound(segmentStart(index) + FIELDS.first, first);
      this.setBound(segmentStart(index) + FIELDS.readEnd, end);
      this.setBound(segmentStart(index) + FIELDS.writeEnd, writeEnd);
      if (index !== ES && index !== SS && index !== DS) continue;
      flat &&= first === 0 && writeEnd === FLAT_END && this.slot(segmentStart(index) + FIELDS.base) === 0;
    }
    return flat;
  }

  private setBound(offset: number, value: number): void {
    this.setSlot(offset, value);
    this.setSlot(offset + 4, value / 2 ** 32);
  }

  private derivePaging(): Paging {
    const { cr0, cr4 } = this;
    return {
      format: !(cr0 & Cr0.PG) ? 'off' : this.longMode ? '4-level' : cr4 & Cr4.PAE ? 'pae' : '32-bit',
      root: this.cr3,
      pdptes: this.pdptes,
      writeProtect: (cr0 & Cr0.WP) !== 0,
      noExecute: (this.efer & Efer.NXE) !== 0,
      largePages: (cr4 & Cr4.PSE) !== 0,
      globalPages: (cr4 & Cr4.PGE) !== 0,
      mediumPages: this.machine === 'knc',
    };
  }
}
