import { compareUnpacked, type Relation } from '../float/compare.js';
import { EXTENDED, exactValue, unpack, type FloatClass } from '../float/format.js';
import {
  CONDITION_CODES,
  thenPop,
  type Execution,
  type Semantics,
  type SemanticsTable,
} from './execution.js';
import { Rflags, type X87Host } from './host.js';
import { floatSource, integerSource, type Source } from './sources.js';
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

export function writeRelationFlags(host: X87Host, relation: Relation): void {
  // C0, C2 and C3 lie one byte above CF, PF and ZF.
  host.flags = (host.flags & ~Rflags.arithmetic) | (RELATION_CODES[relation] >> 8);
}

function relate(fpu: Execution, source: Source, signaling: boolean): Relation {
  return compareUnpacked(fpu.value(0), source(fpu), signaling, fpu);
}

function intoStatus(source: Source, signaling: boolean): Semantics {
  return (fpu) => fpu.setConditions(CONDITION_CODES, RELATION_CODES[relate(fpu, source, signaling)]);
}

function intoFlags(signaling: boolean): Semantics {
  return (fpu) => {
    writeRelationFlags(fpu.host, relate(fpu, floatSource, signaling));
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
