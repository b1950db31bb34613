import { describe } from 'vitest';
import type { MachineConfig } from '../../vm/config.js';
import { GENERAL_NAMES, SEGMENT_NAMES } from '../../vm/cpu/cpu-state-schema.js';
import type { EngineKind } from '../../vm/cpu/engine/engine.js';
import { parseDescriptor } from '../../vm/cpu/system/descriptors.js';
import { readMsr, writeMsr } from '../../vm/cpu/system/msrs.js';
import { hex } from '../../vm/hex.js';
import { assemble } from '../support/assemble.js';
import { ENGINES, GDT, Rig, type RigOptions } from '../support/rig.js';
import { CR0, EXCEPTIONS, gate, segment, Type, VM, WITH_ERROR_CODE } from './manual.js';

// Everything lies below 64 KiB, where each mode can reach it.
export const [STACK, KERNEL_STACK, OTHER_STACK] = [0x6000, 0x7000, 0x8000];
export const [LDT, IDT, TSS, START, DATA] = [0x8800, 0x9000, 0xa000, 0xc000, 0xe000];
/** Code that gets here has 'arrived'. */
export const TARGET = 0xb800;
const HANDLERS = 0xb000;
export const handlerOf = (vector: number) => HANDLERS + 2 * vector;

export const [CODE64, KERNEL_DATA, CODE32, USER_CODE32, USER_DATA, USER_CODE64] = [
  8, 0x10, 0x18, 0x23, 0x2b, 0x33,
];
export const TASK = 0x40;
/** Empty entries of 16 bytes, the last in the GDT. */
export const [SPARE, SPARE2, SPARE3] = [0x50, 0x60, 0x70];
export const IO_MAP = TSS + 0x100;

const SPIN = 0xfeeb;
const BITNESS = { long: 64, compatibility: 32, protected: 32, real: 16, virtual: 16 };

export interface Options extends Partial<MachineConfig> {
  mode?: keyof typeof BITNESS;
  ring?: 0 | 3;
  /** Bits to set beside the mode's own. */
  flags?: number;
  cr0?: number;
  cr4?: number;
}

type Register = (typeof GENERAL_NAMES)[number];
type SegmentName = (typeof SEGMENT_NAMES)[number];

const pool = new Map<string, { rig: Rig; rewind: () => void }>();
let guestsMade = 0;

/** Rewinding a machine costs far less than building one. */
function freshRig(options: RigOptions): Rig {
  const key = JSON.stringify(options);
  if (!pool.has(key)) {
    const rig = new Rig(options);
    const [state, ram] = [rig.system.save(), rig.ram.save()];
    pool.set(key, { rig, rewind: () => rig.system.restore(structuredClone(state), ram) });
  }
  const { rig, rewind } = pool.get(key);
  rewind();
  return rig;
}

/** A machine with a GDT, a TSS and an IDT whose handlers do nothing but show that they were reached. */
export class Guest {
  private readonly rig: Rig;
  private readonly number = ++guestsMade;
  labels: Record<string, number> = {};
  private readonly mode: keyof typeof BITNESS;
  private errorCodeSize = 0;

  constructor(
    engine: EngineKind,
    { mode = 'long', ring = 0, flags = 0, cr0 = 0, cr4 = 0, ...config }: Options,
  ) {
    this.rig = freshRig({ engine, ...config });
    this.mode = mode;
    const { cpu } = this;
    if (!this.isLong) Object.assign(cpu, { cr0: CR0.ET | (mode === 'real' ? 0 : CR0.PE), cr4: 0, efer: 0 });
    cpu.cr0 |= cr0;
    cpu.cr4 |= cr4;
    cpu.flags = flags | (mode === 'virtual' ? VM : 0);
    cpu.privilege = mode === 'virtual' ? 3 : ring;
    cpu.pagingChanged();
    cpu.mmu.flush(true);
    this.buildTables();
    const [code32, code64, data] = ring
      ? [USER_CODE32, USER_CODE64, USER_DATA]
      : [CODE32, CODE64, KERNEL_DATA];
    SEGMENT_NAMES.forEach((name, index) => {
      const paragraph = { selector: 0, base: 0n, limit: 0xffff, attributes: mode === 'real' ? 0x93 : 0xf3 };
      const selector = name !== 'cs' ? data : mode === 'long' ? code64 : code32;
      cpu.setSegment(index, BITNESS[mode] === 16 ? paragraph : this.cached(selector));
    });
    cpu.modeChanged();
    this.set({ rsp: STACK });
  }

  get system() {
    if (this.number !== guestsMade) throw new Error('a later guest has taken over the machine');
    return this.rig.system;
  }

  get cpu() {
    return this.system.threads[this.rig.cpu.index];
  }

  get ram() {
    return this.system.ram;
  }

  private get isLong() {
    return this.mode === 'long' || this.mode === 'compatibility';
  }

  private get wordSize() {
    return this.isLong ? 8 : this.mode === 'real' ? 2 : 4;
  }

  private buildTables() {
    const { cpu, isLong } = this;
    this.describe(USER_CODE32, segment(Type.code, { dpl: 3 }));
    this.describe(USER_DATA, segment(Type.data, { dpl: 3 }));
    this.describe(USER_CODE64, segment(Type.code, { dpl: 3, bits: 64 }));
    this.describe(TASK, segment(Type.busyTss, { base: TSS, limit: 0x1ff, bits: 16 }));
    this.write(TSS + 4, 4, KERNEL_STACK, isLong ? 0 : KERNEL_DATA);
    this.write(TSS + 102, 2, IO_MAP - TSS);
    this.write(TARGET, 2, SPIN);
    for (let vector = 0; vector < 0x80; vector++) {
      this.write(handlerOf(vector), 2, SPIN);
      this.route(vector);
    }
    cpu.gdtr = { base: BigInt(GDT), limit: SPARE3 + 15 };
    cpu.idtr = { base: BigInt(this.mode === 'real' ? 0 : IDT), limit: 0x80 * 2 * this.wordSize - 1 };
    cpu.tr = this.cached(TASK);
  }

  private cached(selector: number) {
    const entry = new DataView(this.ram.read(GDT + (selector & ~7), 8).buffer);
    const { base, limit, attributes } = parseDescriptor(selector, entry);
    return { selector, base, limit, attributes };
  }

  write(address: number, size: number, ...values: (number | bigint)[]) {
    values.forEach((value, i) =>
      this.ram.write(address + i * size, new Uint8Array(BigUint64Array.of(BigInt(value)).buffer, 0, size)),
    );
    return this;
  }

  /** Exact for all that tests put in memory, but for flags in the top bits. */
  read(address: number, size: number, count = 1): number[] {
    return Array.from({ length: count }, (_, i) =>
      this.ram.read(address + i * size, size).reduceRight((value, byte) => value * 256 + byte, 0),
    );
  }

  describe(selector: number, ...entries: bigint[]) {
    return this.write((selector & 4 ? LDT : GDT) + (selector & ~7), 8, ...entries);
  }

  /** The access byte of a GDT entry. */
  accessByte(selector: number) {
    return this.read(GDT + (selector & ~7) + 5, 1)[0];
  }

  route(
    vector: number,
    { type = Type.interruptGate, selector = 0, offset = handlerOf(vector), ...rest } = {},
  ) {
    if (this.mode === 'real') return this.write(4 * vector, 2, offset, selector);
    const entry = gate(type, selector || (this.isLong ? CODE64 : CODE32), offset, rest);
    return this.write(IDT + 2 * this.wordSize * vector, 8, entry);
  }

  set(registers: Partial<Record<Register, number | bigint>>) {
    for (const [name, value] of Object.entries(registers))
      this.cpu.general[GENERAL_NAMES.indexOf(name as Register)] = BigInt(value);
    return this;
  }

  wide(name: Register) {
    return this.cpu.general[GENERAL_NAMES.indexOf(name)];
  }

  get(...names: Register[]) {
    return names.map((name) => Number(this.wide(name)));
  }

  selectors(...names: SegmentName[]) {
    return names.map((name) => this.cpu.selector(SEGMENT_NAMES.indexOf(name)));
  }

  msr(index: number) {
    return readMsr(this.cpu, index);
  }

  setMsr(index: number, value: number | bigint) {
    writeMsr(this.cpu, index, BigInt(value));
    return this;
  }

  /** The label `end` follows the code. One called `handler` and a number takes that vector. */
  load(source: string) {
    const { bytes, labels } = assemble(`.code${BITNESS[this.mode]}\n${source}\nend: jmp end`, START);
    this.labels = labels;
    this.ram.write(START, bytes);
    this.system.engine.forgetRewrites();
    for (const [name, offset] of Object.entries(labels))
      if (name.startsWith('handler')) this.route(Number(name.slice('handler'.length)), { offset });
    this.cpu.rip = BigInt(START);
    return this;
  }

  /** Says where the thread is afterwards: 'ok', 'arrived', '#GP(0x50)', 'int 0x40' or 'triple fault'. */
  proceed(instructions = 300): string {
    this.system.timekeeper.run({ instructions });
    if (this.system.ending) return this.system.ending.reason.replace('-', ' ');
    const at = Number(this.cpu.linearRip);
    this.errorCodeSize = 0;
    if (at === this.labels.end) return 'ok';
    if (at === TARGET) return 'arrived';
    if (at < HANDLERS || at > TARGET) return `${this.cpu.activity} at ${hex(at)}`;
    const vector = (at - HANDLERS) / 2;
    if (!WITH_ERROR_CODE.includes(vector) || this.mode === 'real')
      return EXCEPTIONS[vector] ?? `int ${hex(vector)}`;
    const [code] = this.stack(1);
    this.errorCodeSize = this.wordSize;
    return `${EXCEPTIONS[vector]}(${code && hex(code)})`;
  }

  execute(source: string, instructions?: number) {
    return this.load(source).proceed(instructions);
  }

  stack(count: number, size = this.wordSize) {
    return this.read(Number(this.cpu.segment(2).base + this.wide('rsp')), size, count);
  }

  /** What the handler that was reached has been given, apart from the error code. */
  get frame() {
    const [rip, cs, flags, rsp, ss] = this.stack(6).slice(this.errorCodeSize ? 1 : 0);
    return { rip, cs, flags, rsp, ss };
  }
}

export function onBothEngines(title: string, suite: (guest: (options?: Options) => Guest) => void) {
  describe.each(ENGINES)(`${title}, on the %s`, (engine) =>
    suite((options = {}) => new Guest(engine, options)),
  );
}

/** The local APIC is reached through RBP, which `withApic` sets. */
export const sendToSelf = (command: number) => `movl $${0x40000 | command}, 0x300(%rbp)`;
export const SEND_NMI = sendToSelf(0x400);
export const END_OF_INTERRUPT = 'movl $0, 0xb0(%rbp)';
export const withApic = (guest: Guest) => guest.set({ rbp: 0xfee00000 });
