import { setFlagsFromString } from 'node:v8';
import { Code, type FunctionType, moduleBytes, Opcode } from './wasm.js';
import { OPS } from './ops.js';

const PROBE_TYPE: FunctionType = { params: ['f64', 'f64', 'f64'], results: ['f64'] };
const [F64X2_SPLAT, F64X2_FIRST_LANE] = [
  [0xfd, 20],
  [0xfd, 33, 0],
];

function probeMultiplyAdd(): boolean {
  const code = new Code(PROBE_TYPE);
  for (let param = 0; param < 3; param++) code.op(Opcode.localGet, param).bytes(F64X2_SPLAT);
  code.bytes(OPS['f64x2.relaxed_madd'].encoding).bytes(F64X2_FIRST_LANE);
  const bytes = moduleBytes({ functions: { probe: code } });
  // Node 20 needs the flag, and later versions complain about it.
  if (!WebAssembly.validate(bytes)) setFlagsFromString('--experimental-wasm-relaxed-simd');
  if (!WebAssembly.validate(bytes)) return false;
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(bytes));
  const probe = exports.probe as (a: number, b: number, c: number) => number;
  // The product's last bit survives only if nothing is rounded before the addition.
  return probe(1 + 2 ** -30, 1 + 2 ** -30, -(1 + 2 ** -29)) === 2 ** -60;
}

/** Whether `relaxed_madd` exists here and rounds once. If not, it must not be used. */
export const hostFusesMultiplyAdd = probeMultiplyAdd();
