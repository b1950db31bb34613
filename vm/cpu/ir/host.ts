/** What the host's WebAssembly can do. */
import { setFlagsFromString } from 'node:v8';
import { Code, type FunctionType, moduleBytes, Opcode } from './wasm.js';
import { OPS } from './ops.js';

const PROBE_TYPE: FunctionType = { params: ['f64', 'f64', 'f64'], results: ['f64'] };
const [F64X2_SPLAT, F64X2_FIRST_LANE] = [
  [0xfd, 20],
  [0xfd, 33, 0],
];
const FEATURES = ['relaxed-simd', 'branch-hinting'];

function multiplyAddProbe(): Uint8Array<ArrayBuffer> {
  const code = new Code(PROBE_TYPE);
  for (let param = 0; param < 3; param++) code.op(Opcode.localGet, param).bytes(F64X2_SPLAT);
  code.bytes(OPS['f64x2.relaxed_madd'].encoding).bytes(F64X2_FIRST_LANE);
  return moduleBytes({ functions: { probe: code } });
}

const PROBE = multiplyAddProbe();
/** Node 20 needs flags, and later versions complain about them. */
const needsFlags = !WebAssembly.validate(PROBE);

/** The flags are taken back, because V8 rejects its cached code while they differ from the usual ones. */
function withFlags<Result>(wanted: string, usual: string, action: () => Result): Result {
  setFlagsFromString(wanted);
  try {
    return action();
  } finally {
    setFlagsFromString(usual);
  }
}

function withFeatures<Result>(action: () => Result): Result {
  const flags = (prefix: string): string =>
    FEATURES.map((feature) => `${prefix}experimental-wasm-${feature}`).join(' ');
  return needsFlags ? withFlags(flags('--'), flags('--no-'), action) : action();
}

/** V8 has no way to read a flag. These are its defaults in Node 20 and since. */
const USUAL_TIERING_BUDGET = needsFlags ? 1_800_000 : 13_000_000;

/**
 * V8 optimises the functions of a module compiled in `action` only once they have run through about `bytes` of code.
 * A process cannot exit while V8 is optimising, and for large functions that takes longer than a short run.
 */
export function optimisedAfter<Result>(bytes: number, action: () => Result): Result {
  const flag = (budget: number): string => `--wasm-tiering-budget=${budget}`;
  return withFlags(flag(bytes), flag(USUAL_TIERING_BUDGET), action);
}

export const compileModule = (bytes: Uint8Array<ArrayBuffer>): WebAssembly.Module =>
  withFeatures(() => new WebAssembly.Module(bytes));

function probeMultiplyAdd(): boolean {
  if (!withFeatures(() => WebAssembly.validate(PROBE))) return false;
  const { exports } = new WebAssembly.Instance(compileModule(PROBE));
  const probe = exports.probe as (a: number, b: number, c: number) => number;
  // The product's last bit survives only if nothing is rounded before the addition.
  return probe(1 + 2 ** -30, 1 + 2 ** -30, -(1 + 2 ** -29)) === 2 ** -60;
}

/** Whether `relaxed_madd` exists here and rounds once. If not, it must not be used. */
export const hostFusesMultiplyAdd = probeMultiplyAdd();
