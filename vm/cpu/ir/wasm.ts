/** Writes WebAssembly's binary format. */
import type { WasmType } from './ops.js';

export const Opcode = {
  unreachable: 0x00,
  block: 0x02,
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  brTable: 0x0e,
  return: 0x0f,
  call: 0x10,
  callIndirect: 0x11,
  drop: 0x1a,
  localGet: 0x20,
  localSet: 0x21,
  localTee: 0x22,
  i32Const: 0x41,
  i64Const: 0x42,
} as const;

const TYPE_CODES: Record<WasmType, number> = { i32: 0x7f, i64: 0x7e, f32: 0x7d, f64: 0x7c, v128: 0x7b };
const NO_RESULT = 0x40;
const UNLIKELY = 0;

export interface FunctionType {
  readonly params: readonly WasmType[];
  readonly results: readonly WasmType[];
}

class Bytes {
  private buffer = new Uint8Array(1024);
  protected length = 0;

  byte(value: number): this {
    if (this.length === this.buffer.length) this.grow(1);
    this.buffer[this.length++] = value;
    return this;
  }

  bytes(values: ArrayLike<number>): this {
    if (this.length + values.length > this.buffer.length) this.grow(values.length);
    if (values.length > 16) this.buffer.set(values, this.length);
    else for (let i = 0; i < values.length; i++) this.buffer[this.length + i] = values[i];
    this.length += values.length;
    return this;
  }

  unsigned(value: number): this {
    for (; value >= 0x80; value >>>= 7) this.byte((value & 0x7f) | 0x80);
    return this.byte(value);
  }

  signed(value: number): this {
    for (; value < -0x40 || value >= 0x40; value >>= 7) this.byte((value & 0x7f) | 0x80);
    return this.byte(value & 0x7f);
  }

  /** Its length, then its bytes. */
  sized(content: ArrayLike<number>): this {
    return this.unsigned(content.length).bytes(content);
  }

  name(text: string): this {
    return this.sized(Buffer.from(text));
  }

  list<T>(items: readonly T[], write: (item: T, index: number) => void): this {
    this.unsigned(items.length);
    items.forEach(write);
    return this;
  }

  get content(): Uint8Array<ArrayBuffer> {
    return this.buffer.subarray(0, this.length);
  }

  private grow(extra: number): void {
    const larger = new Uint8Array(2 * (this.length + extra));
    larger.set(this.buffer);
    this.buffer = larger;
  }
}

/** A block, loop or if that is still open. */
export type Label = number;

/** The body of a function. */
export class Code extends Bytes {
  private readonly locals: WasmType[] = [];
  /** Where the branches are that are seldom taken. */
  private readonly rareBranches: number[] = [];
  private depth = 0;

  constructor(readonly type: FunctionType) {
    super();
  }

  newLocal(type: WasmType): number {
    return this.type.params.length + this.locals.push(type) - 1;
  }

  typeOf(local: number): WasmType {
    const { params } = this.type;
    return local < params.length ? params[local] : this.locals[local - params.length];
  }

  op(opcode: number, operand: number): this {
    return this.byte(opcode).unsigned(operand);
  }

  i32(value: number): this {
    return this.byte(Opcode.i32Const).signed(value | 0);
  }

  /** From its signed halves. */
  i64(high: number, low: number): this {
    this.byte(Opcode.i64Const);
    for (; high !== low >> 31; high >>= 7) {
      this.byte((low & 0x7f) | 0x80);
      low = (low >>> 7) | (high << 25);
    }
    return this.signed(low);
  }

  /** A load or a store that promises no alignment. */
  access(encoding: readonly number[], offset: number): this {
    return this.bytes(encoding).byte(0).unsigned(offset);
  }

  open(kind: 'block' | 'loop' | 'if', result?: WasmType): Label {
    this.byte(Opcode[kind]).byte(result ? TYPE_CODES[result] : NO_RESULT);
    return ++this.depth;
  }

  /** Says that the `if` or `br_if` that comes next is seldom taken. */
  rarely(): this {
    this.rareBranches.push(this.length);
    return this;
  }

  close(): this {
    this.depth--;
    return this.byte(Opcode.end);
  }

  branch(label: Label): this {
    return this.op(Opcode.br, this.depth - label);
  }

  branchIf(label: Label): this {
    return this.op(Opcode.brIf, this.depth - label);
  }

  /** The last label also takes every index beyond it. */
  branchTable(labels: readonly Label[]): this {
    this.op(Opcode.brTable, labels.length - 1);
    for (const label of labels) this.unsigned(this.depth - label);
    return this;
  }

  /** As the code section holds it. */
  body(): Uint8Array {
    return this.declarations().bytes(this.content).byte(Opcode.end).content;
  }

  writeBranchHints(out: Bytes): void {
    const start = this.declarations().content.length;
    out.list(this.rareBranches, (offset) => out.unsigned(start + offset).sized([UNLIKELY]));
  }

  private declarations(): Bytes {
    const out = new Bytes();
    return out.list(this.locals, (type) => out.unsigned(1).byte(TYPE_CODES[type]));
  }
}

/** Everything is imported from `host`, the memory as `memory`. Types are numbered: imports first, then functions. */
export interface ModuleDescription {
  readonly usesMemory?: boolean;
  readonly imports?: Readonly<Record<string, FunctionType>>;
  /** All are exported. */
  readonly functions: Readonly<Record<string, Code>>;
  /** The size of a table of functions, which is exported as `table`. */
  readonly tableSize?: number;
}

const HEADER = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const Section = { custom: 0, type: 1, import: 2, function: 3, table: 4, export: 7, code: 10 } as const;
const Kind = { function: 0, table: 1, memory: 2 } as const;
const [FUNCTION_TYPE, FUNCTION_REFERENCE, NO_MAXIMUM] = [0x60, 0x70, 0];

export function moduleBytes(description: ModuleDescription): Uint8Array<ArrayBuffer> {
  const { usesMemory = false, tableSize } = description;
  const imports = Object.entries(description.imports ?? {});
  const functions = Object.entries(description.functions);
  const module = new Bytes().bytes(HEADER);
  const section = (id: number, write: (out: Bytes) => void): void => {
    const out = new Bytes();
    write(out);
    module.byte(id).sized(out.content);
  };
  const codes = (types: readonly WasmType[]): number[] => types.map((type) => TYPE_CODES[type]);

  section(Section.type, (out) => {
    const types = [...imports.map(([, type]) => type), ...functions.map(([, code]) => code.type)];
    out.list(types, ({ params, results }) =>
      out.byte(FUNCTION_TYPE).sized(codes(params)).sized(codes(results)),
    );
  });
  section(Section.import, (out) => {
    out.unsigned(imports.length + Number(usesMemory));
    imports.forEach(([name], i) => out.name('host').name(name).byte(Kind.function).unsigned(i));
    if (usesMemory) out.name('host').name('memory').bytes([Kind.memory, NO_MAXIMUM, 0]);
  });
  section(Section.function, (out) => out.list(functions, (_, i) => out.unsigned(imports.length + i)));
  if (tableSize)
    section(Section.table, (out) => out.bytes([1, FUNCTION_REFERENCE, NO_MAXIMUM]).unsigned(tableSize));
  section(Section.export, (out) => {
    out.unsigned(functions.length + (tableSize ? 1 : 0));
    functions.forEach(([name], i) =>
      out
        .name(name)
        .byte(Kind.function)
        .unsigned(imports.length + i),
    );
    if (tableSize) out.name('table').bytes([Kind.table, 0]);
  });
  section(Section.custom, (out) => {
    out.name('metadata.code.branch_hint');
    out.list(functions, ([, code], i) => code.writeBranchHints(out.unsigned(imports.length + i)));
  });
  section(Section.code, (out) => out.list(functions, ([, code]) => out.sized(code.body())));
  return module.content;
}
