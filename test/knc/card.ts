import { DATA, Rig } from '../support/rig.js';
import { encode } from './forms.js';
import { MEMORY_SIZE } from './states.js';

/** The bits of MXCSR that are always set in these tests: DUE on the card, and none on `pc`, to unmask everything. */
const FIXED_BITS = { knc: 1 << 21, pc: 0 };

/** A rig that runs forms on states. */
export class Card extends Rig {
  constructor(
    engine,
    private readonly machine: 'knc' | 'pc' = 'knc',
  ) {
    super({ engine, machine });
  }

  get exactUses() {
    return this.cpu.platform.counters.exactFloat;
  }

  load({ vectors, masks, mxcsr, memory, address }) {
    const { cpu } = this;
    cpu.vectors.set(vectors);
    masks.forEach((bits, i) => cpu.setMask(i, bits));
    cpu.mxcsr = mxcsr | FIXED_BITS[this.machine];
    this.ram.write(DATA, memory);
    cpu.general[0] = BigInt(DATA + address);
  }

  save() {
    const { cpu } = this;
    return {
      vectors: cpu.vectors.slice(),
      memory: this.ram.window(DATA, MEMORY_SIZE).slice(),
      masks: Array.from({ length: 8 }, (_, i) => cpu.mask(i)),
      mxcsr: cpu.mxcsr ^ FIXED_BITS[this.machine],
      address: Number(cpu.general[0]) - DATA,
    };
  }

  /** The state after the forms have run. */
  execute(state, ...forms) {
    this.load(state);
    const fault = this.run(forms.flatMap(encode));
    if (fault) throw new Error(fault.cause);
    return this.save();
  }
}

const words = (bytes: Uint8Array) =>
  Buffer.from(bytes)
    .swap32()
    .toString('hex')
    .replace(/.{8}(?!$)/g, '$& ');

function linesOf({ vectors, memory, masks, mxcsr }) {
  const rows = (bytes, name) =>
    Array.from(
      { length: bytes.length / 64 },
      (_, i) => `${name}${i} ${words(bytes.subarray(64 * i, 64 * i + 64))}`,
    );
  const scalars = `masks ${masks.map((bits) => bits.toString(16))} mxcsr ${mxcsr.toString(16)}`;
  return [...rows(vectors, 'zmm'), ...rows(memory, 'line'), scalars].filter(
    (line) => !/^\w+( 0+)+$/.test(line),
  );
}

/** Undefined if two states are equal, and otherwise a report. It is far quicker than `toEqual`. */
export function difference(actual, expected, form, before) {
  const sameBytes = ['vectors', 'memory'].every((part) => Buffer.compare(actual[part], expected[part]) === 0);
  if (sameBytes && `${actual.masks} ${actual.mxcsr}` === `${expected.masks} ${expected.mxcsr}`)
    return undefined;
  const [got, wanted] = [linesOf(actual), linesOf(expected)];
  return [
    JSON.stringify({ ...form, row: form.row.mnemonic, address: before.address }),
    ...linesOf(before).map((line) => `before   ${line}`),
    ...wanted.filter((line) => !got.includes(line)).map((line) => `expected ${line}`),
    ...got.filter((line) => !wanted.includes(line)).map((line) => `actual   ${line}`),
  ].join('\n');
}
