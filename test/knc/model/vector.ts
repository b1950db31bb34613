/** What an MVEX instruction does to a state, element by element. It is told the form, and decodes nothing. */
import { getElement, setElement, sourceWidthOf, widthOf } from '../forms.js';
import { laneOperation } from './lanes.js';
import { clamp, convert, DOUBLE, HALF, limitsOf, roundInteger, saturate, SINGLE } from './numbers.js';

const SWIZZLES = ['0123', '1032', '2301', '1203', '0000', '1111', '2222', '3333'];
/** By SSS: the size in memory, and whether an integer is signed. */
const CONVERSIONS = { 3: [2], 4: [1, false], 5: [1, true], 6: [2, false], 7: [2, true] };

const range = (length: number) => Array.from({ length }, (_, i) => i);

class Execution {
  readonly fp;
  readonly width: number;
  /** The size of an element in memory. */
  readonly size: number;
  readonly enabled: number[];

  constructor(
    readonly form,
    readonly state,
  ) {
    const { row, e, sss, memory, mask } = form;
    const isStatic = e && !memory && row.reg_E1 === 'rc';
    this.fp = { mxcsr: state.mxcsr, rounding: (isStatic ? sss : state.mxcsr >> 13) & 3, flags: 0 };
    this.width = widthOf(row);
    this.size = (memory && CONVERSIONS[sss]?.[0]) || sourceWidthOf(row);
    this.enabled = range(Number(row.lanes)).filter((i) => !mask || (state.masks[mask] >> i) & 1);
  }

  lanes(register: number, width = this.width) {
    return range(64 / width).map((i) => getElement(this.state.vectors, 64 * register + width * i, width));
  }

  setLane(register: number, i: number, value: bigint, width = this.width) {
    setElement(this.state.vectors, 64 * register + width * i, width, value);
  }

  load(address: number, fp = this.fp) {
    const { sss, row } = this.form;
    const bits = getElement(this.state.memory, address, this.size);
    if (sss < 3) return bits;
    if (sss === 3) return convert(HALF, SINGLE, bits, fp);
    const integer = CONVERSIONS[sss][1] ? BigInt.asIntN(8 * this.size, bits) : bits;
    return row.family[1] === 'f' ? roundInteger(SINGLE, integer, 0, fp) : BigInt.asUintN(32, integer);
  }

  store(address: number, lane: bigint) {
    const { sss, row } = this.form;
    let bits = lane;
    if (sss === 3) bits = convert(SINGLE, HALF, lane, this.fp);
    else if (sss) {
      const signed = CONVERSIONS[sss][1];
      const limits = limitsOf(8 * this.size, signed);
      if (row.family[1] === 'f') bits = saturate(SINGLE, lane, limits, this.fp);
      else bits = clamp(signed ? BigInt.asIntN(32, lane) : lane, limits);
    }
    setElement(this.state.memory, address, this.size, bits);
  }

  /** Moves one lane to or from memory. */
  transfer(i: number, address: number) {
    const { row, reg } = this.form;
    if (row.family[0] === 'D') this.store(address, this.lanes(reg)[i]);
    else this.setLane(reg, i, this.load(address));
  }

  source() {
    const { row, memory, e, sss, rm } = this.form;
    if (!memory) {
      const lanes = this.lanes(rm, sourceWidthOf(row));
      return lanes.map((_, i) => lanes[(i & 12) + Number(SWIZZLES[e ? 0 : sss][i % 4])]);
    }
    const elements = row.N_by_SSS.split(',')[sss] / this.size;
    return range(Number(row.lanes)).map((i) =>
      this.load(
        this.state.address + (i % elements) * this.size,
        this.enabled.includes(i) ? this.fp : { ...this.fp },
      ),
    );
  }

  stream() {
    const { address } = this.state;
    const isLow = /(unpack|store)l/.test(this.form.row.mnemonic);
    const room = (64 - (address % 64)) / this.size;
    this.enabled.forEach((i, j) => {
      if (isLow && j < room) this.transfer(i, address + j * this.size);
      if (!isLow && j >= room) this.transfer(i, address - (address % 64) + (j - room) * this.size);
    });
  }

  indexed() {
    const { row, rm, scale, mask } = this.form;
    if (row.mnemonic.includes('hint')) return;
    const addresses = this.lanes(rm, 4).map((index) => this.state.address + (Number(index) | 0) * scale);
    const lineOf = (i: number) => Math.floor(addresses[i] / 64);
    this.state.masks[mask] = 0;
    for (const i of this.enabled) {
      if (lineOf(i) !== lineOf(this.enabled[0])) this.state.masks[mask] |= 1 << i;
      else if (!row.mnemonic.includes('pf')) this.transfer(i, addresses[i]);
    }
  }

  laneWise() {
    const { row, reg, vvvv, mask, imm } = this.form;
    const { masks } = this.state;
    const destination = row.operands.startsWith('z:vvvv') ? vvvv : reg;
    const [D, A, B] = [this.lanes(destination), this.lanes(vvvv), this.source()];
    const operate = laneOperation(row.mnemonic);
    const t = this.width === 4 ? SINGLE : DOUBLE;
    const results = this.enabled.map((i) => {
      const c = BigInt((masks[vvvv & 7] >> i) & 1);
      return BigInt(operate({ d: D[i], a: A[i], b: B[i], A, B, c, i, t, imm, fp: this.fp }));
    });
    const bitsAt = (position: bigint) =>
      results.reduce((bits, result, j) => bits | (Number((result >> position) & 1n) << this.enabled[j]), 0);
    if (row.mask === 'zeroing') return void (masks[reg] = bitsAt(0n));
    if (row.mask === 'required') masks[mask] = bitsAt(31n);
    if (row.operands.includes('k:vvvv'))
      masks[vvvv] = (masks[vvvv] & (mask ? ~masks[mask] : 0)) | bitsAt(32n);
    if (row.mask === 'select') A.forEach((a, i) => this.setLane(destination, i, a));
    const narrows = row.mnemonic.includes('pd2');
    if (narrows) this.state.vectors.fill(0, 64 * reg + 32, 64 * reg + 64);
    results.forEach((result, j) =>
      this.setLane(destination, this.enabled[j], result, narrows ? 4 : this.width),
    );
  }

  run() {
    const { row, e, sss, memory } = this.form;
    if (row.mask === 'ignored') return;
    if (row.mask === 'stream') this.stream();
    else if (row.mod === 'vsib') this.indexed();
    else if (row.family[0] === 'D')
      this.enabled.forEach((i) => this.transfer(i, this.state.address + i * this.size));
    else this.laneWise();
    if (memory || !e || !(sss & 4)) this.state.mxcsr |= this.fp.flags;
  }
}

export function expectedState(form, before) {
  const state = structuredClone(before);
  new Execution(form, state).run();
  return state;
}
