import { compareUnpacked, type Relation } from '../float/compare.js';
import { EXTENDED, exactValue, unpack, type FloatClass } from '../float/format.js';
import {
  CONDITION_CODES,
  thenPop,
  type Execution,
  type Semantics,
  type SemanticsTable,
} from './execution.js';
import { Rflags } from './host.js';
import { floatSource, integerSource, type Source } from './operands.js';
import { Status } from './state.js';

const { c0, c1, c2, c3 } = Status;

export const RELATION_CODES: Record<Relation, number> = {
  greater: 0,
  less: c0,
  equal: c3,
  unordered: c0 | c2 | c3,
};

const CLASS_CODES: Record<FloatClass, number> = {
  unsupported: 0,
  quietNan: c0,
  signalingNan: c0,
  finite: c2,
  infinity: c2 | c0,
  zero: c3,
};

function relate(fpu: Execution, source: Source, signaling: boolean): number {
  const other = source(fpu);
  return RELATION_CODES[compareUnpacked(fpu.value(0), other, signaling, fpu)];
}

function intoStatus(source: Source, signaling: boolean): Semantics {
  return (fpu) => fpu.setConditions(CONDITION_CODES, relate(fpu, source, signaling));
}

function intoFlags(signaling: boolean): Semantics {
  return (fpu) => {
    // C0, C2 and C3 lie one byte above CF, PF and ZF.
    fpu.host.flags = (fpu.host.flags & ~Rflags.arithmetic) | (relate(fpu, floatSource, signaling) >> 8);
    fpu.setConditions(0, 0);
  };
}

function examine(fpu: Execution): void {
  const { kind, negative, denormal } = unpack(EXTENDED, fpu.state.st(0));
  const code = fpu.state.isEmpty(0) ? c3 | c0 : denormal ? c3 | c2 : CLASS_CODES[kind];
  fpu.setConditions(CONDITION_CODES, negative ? code | c1 : code);
}

const ordered = intoStatus(floatSource, true);
const unordered = intoStatus(floatSource, false);
const withInteger = intoStatus(integerSource, true);

export const COMPARISONS: SemanticsTable = {
  fcom: ordered,
  fcomp: thenPop(ordered),
  fcompp: thenPop(thenPop(ordered)),
  fucom: unordered,
  fucomp: thenPop(unordered),
  fucompp: thenPop(thenPop(unordered)),
  ficom: withInteger,
  ficomp: thenPop(withInteger),
  fcomi: intoFlags(true),
  fcomip: thenPop(intoFlags(true)),
  fucomi: intoFlags(false),
  fucomip: thenPop(intoFlags(false)),
  ftst: intoStatus(() => exactValue(false, 0n), true),
  fxam: examine,
};
