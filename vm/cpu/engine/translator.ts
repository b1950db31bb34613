import type { MachineKind } from '../../config.js';
import { highHalf, lowHalf } from '../../halves.js';
import { hex } from '../../hex.js';
import { PAGE_MASK, PAGE_SIZE } from '../../memory/access.js';
import type { Ram } from '../../memory/ram.js';
import type { Cpu } from '../cpu.js';
import { decode, type DecodeFailure, MAX_INSTRUCTION_LENGTH } from '../decode/decoder.js';
import type { Instruction } from '../decode/instruction.js';
import { CODE_FRAME_MASK, codeEntry, codeEntryOffset, codeTable } from '../fast-tlb.js';
import { Fault, Vector } from '../faults.js';
import { Builder } from '../ir/builder.js';
import type { Knowledge } from '../ir/knowledge.js';
import type { Value } from '../ir/value.js';
import { CS, MODE } from '../layout.js';
import { lift } from '../lift/index.js';
import { Lifter } from '../lift/lifter.js';
import { NO_FRAME } from '../mmu.js';
import { type Mode, unpackMode } from '../mode.js';
import type { CodeCache, Key, Source } from './code-cache.js';
import { Flow, type RecordId } from './record.js';

/** Where a debugger wants to be asked before an instruction runs. */
export interface Breakpoints {
  /** Linear addresses. */
  readonly addresses: ReadonlySet<bigint>;
  /** False ends the slice before the instruction. */
  admits(cpu: Cpu): boolean;
}

export const modeOf = (slot: bigint): Mode => unpackMode(lowHalf(slot), highHalf(slot) >>> 0);
export const frameOf = (page: bigint): number => lowHalf(page) & CODE_FRAME_MASK;

export const linearAddress = (rip: bigint, mode: Mode): bigint =>
  mode.bitness === 64 ? rip : BigInt.asUintN(32, rip + BigInt(mode.codeBase));

/** Whether the code TLB has stopped leading from `linear` to `page`. */
export function pageMoved(b: Builder, mode: Mode, linear: bigint, page: bigint): Value {
  const slot = codeTable(mode.privilege === 3) + codeEntryOffset(b, linear).low;
  return b.notEqual(b.get(slot), page);
}

/** Fetches from outside RAM see all ones, which is no instruction. */
const OPEN_BUS = new Uint8Array(PAGE_SIZE).fill(0xff);

/** Makes records from guest code. */
export class Translator {
  breakpoints: Breakpoints | undefined;
  /** For `--stats`. */
  translated = 0;
  /** The second frame of each instruction that straddles two. */
  private readonly secondFrames = new Map<RecordId, number>();

  constructor(
    private readonly cache: CodeCache,
    private readonly ram: Ram,
    private readonly machine: MachineKind,
  ) {}

  /** The dispatcher has found no record. Either the code TLB lacks the page, or the instruction is new. */
  miss(cpu: Cpu): void {
    const { rip, linearRip, mmu } = cpu;
    if (!cpu.in64BitMode && rip > cpu.segment(CS).limit) throw beyondLimit(rip);
    if (!mmu.canFetch(linearRip)) return void mmu.fetch(linearRip);
    const key = {
      rip,
      page: codeEntry(linearRip, mmu.fetch(linearRip)),
      mode: cpu.wideSlot(MODE),
    };
    if (this.cache.makeRoom()) this.secondFrames.clear();
    if (!this.translate(key, undefined)) this.translate(key, mmu.fetch(nextPage(rip, modeOf(key.mode))));
  }

  /** Gives 0 if the instruction goes on into a second frame that has not been given. */
  translate(key: Key, secondFrame: number | undefined): RecordId {
    const { cache } = this;
    const mode = modeOf(key.mode);
    const { decoded, sources } = this.read(key, mode, secondFrame);
    if (decoded === 'truncated') return 0;
    const b = typeof decoded === 'string' ? new Builder(false) : new Lifter(decoded, mode, this.machine);
    const { breakpoints } = this;
    if (breakpoints?.addresses.has(linearAddress(key.rip, mode))) b.gate(1, breakpoints.admits);
    if (secondFrame !== undefined) this.guardSecondFrame(b, key, mode, secondFrame);
    if (!(b instanceof Lifter)) b.callIf(1, decoded === 'invalid' ? raiseInvalid : raiseTooLong);
    else if (mode.bitness !== 64 && key.rip + BigInt(b.instruction.length - 1) > mode.codeLimit) {
      b.callIf(1, raiseBeyondLimit);
    } else lift(b);

    const record = cache.writer.write(b, b instanceof Lifter ? b.instruction.next : key.rip);
    cache.add(record, key, sources);
    cache.records.set(record, 'flow', flowOf(b));
    if (typeof b.exit === 'object') cache.records.setWide(record, 'target', b.exit.target.literal);
    if (secondFrame !== undefined) this.secondFrames.set(record, secondFrame);
    this.translated++;
    return record;
  }

  /** Describes a record's instruction once more, for the compiler. */
  liftAgain(record: RecordId, mode: Mode, known: Knowledge): Lifter {
    const { records } = this.cache;
    const key = {
      rip: records.wide(record, 'rip'),
      page: records.wide(record, 'page'),
      mode: records.wide(record, 'mode'),
    };
    const secondFrame = this.secondFrames.get(record);
    const b = new Lifter(this.read(key, mode, secondFrame).decoded as Instruction, mode, this.machine, known);
    if (secondFrame !== undefined) this.guardSecondFrame(b, key, mode, secondFrame);
    lift(b);
    return b;
  }

  framesOf(record: RecordId): number[] {
    const first = frameOf(this.cache.records.wide(record, 'page'));
    const second = this.secondFrames.get(record);
    return second === undefined ? [first] : [first, second];
  }

  private read(
    key: Key,
    mode: Mode,
    secondFrame: number | undefined,
  ): { decoded: Instruction | DecodeFailure; sources: Source[] } {
    const frame = frameOf(key.page);
    const offset = lowHalf(linearAddress(key.rip, mode)) & PAGE_MASK;
    const room = Math.min(MAX_INSTRUCTION_LENGTH, PAGE_SIZE - offset);
    let window = this.bytes(frame, offset, room);
    if (secondFrame !== undefined) {
      window = Uint8Array.of(...window, ...this.bytes(secondFrame, 0, MAX_INSTRUCTION_LENGTH - room));
    }
    const decoded = decode(window, key.rip, mode.bitness);
    const length = typeof decoded === 'string' ? window.length : decoded.length;
    const sources = [{ frame, offset, length: Math.min(length, room) }];
    if (secondFrame !== undefined)
      sources.push({ frame: secondFrame, offset: 0, length: Math.max(1, length - room) });
    return { decoded, sources };
  }

  private bytes(frame: number, offset: number, length: number): Uint8Array {
    return frame === NO_FRAME
      ? OPEN_BUS.subarray(0, length)
      : this.ram.window(frame * PAGE_SIZE + offset, length);
  }

  /** The key covers only the first page, so the instruction checks the second itself. */
  private guardSecondFrame(b: Builder, key: Key, mode: Mode, frame: number): void {
    const linear = nextPage(key.rip, mode);
    b.gate(pageMoved(b, mode, linear, codeEntry(linear, frame)), refetch(this.cache, key, linear, frame));
  }
}

const refetch = (cache: CodeCache, key: Key, linear: bigint, frame: number) => (cpu: Cpu) => {
  if (cpu.mmu.fetch(linear) === frame) return true;
  const stale = cache.find(key);
  cache.dropWhere((record) => record === stale, frameOf(key.page));
  return false;
};

function nextPage(rip: bigint, mode: Mode): bigint {
  return BigInt.asUintN(mode.bitness === 64 ? 64 : 32, (linearAddress(rip, mode) | BigInt(PAGE_MASK)) + 1n);
}

function flowOf({ steps, exit }: Builder): number {
  const needsHelper = steps.some((step) => 'condition' in step && step.condition.isConstant);
  if (needsHelper || exit === 'helper') return Flow.INTERPRETED | Flow.FALLS_THROUGH;
  if (!exit) return Flow.FALLS_THROUGH;
  return (
    (exit.condition.isConstant ? 0 : Flow.FALLS_THROUGH) |
    (exit.target.isConstant ? Flow.DIRECT : Flow.INDIRECT) |
    (exit.role === 'call' ? Flow.CALL : exit.role === 'return' ? Flow.RETURN : 0)
  );
}

const beyondLimit = (rip: bigint): Fault =>
  new Fault(Vector.GP, `the instruction at ${hex(rip)} is outside CS`);

function raiseBeyondLimit(cpu: Cpu): never {
  throw beyondLimit(cpu.rip);
}

function raiseInvalid(): never {
  throw new Fault(Vector.UD, 'the bytes are no instruction');
}

function raiseTooLong(): never {
  throw new Fault(Vector.GP, `the instruction is longer than ${MAX_INSTRUCTION_LENGTH} bytes`);
}
