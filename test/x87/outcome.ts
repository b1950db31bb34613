import { Saved, TRANSCENDENTAL, readBits, type Form } from './cases.js';
import { Frame } from './frame.js';

const C1 = 0x200;

const emptyRegisters = (tags: number) => tags & (tags >> 1) & 0x5555;

/** All but the selectors of the last pointers, which this x87 does not keep. */
function fields(frame: Buffer): Record<string, bigint | number | string> {
  const image = frame.subarray(Frame.x87);
  const memory = frame.subarray(Frame.memory, Frame.memory + Saved.size);
  return {
    control: image.readUInt32LE(Saved.control),
    status: image.readUInt32LE(Saved.status),
    tags: image.readUInt32LE(Saved.tags),
    code: image.readUInt32LE(Saved.code),
    opcode: image.readUInt16LE(Saved.opcode),
    data: image.readUInt32LE(Saved.data),
    ...Object.fromEntries(
      [0, 1, 2, 3, 4, 5, 6, 7].map((i) => [`st${i}`, readBits(image, Saved.stack + 10 * i)]),
    ),
    memory: memory.toString('hex').replace(/(00)+$/, ''),
    rflags: frame.readUInt32LE(Frame.rflags),
    ax: frame.readUInt16LE(Frame.rax),
    trapped: frame[Frame.trapped],
  };
}

/** Counts the extended values from zero outward, so that neighbours differ by one. */
function ordinal(bits: bigint): bigint {
  return ((bits >> 64n) << 63n) | BigInt.asUintN(63, bits);
}

function withinOneUlp(a: unknown, b: unknown): boolean {
  return typeof a === 'bigint' && typeof b === 'bigint' && (ordinal(a) - ordinal(b)) ** 2n === 1n;
}

/** Says how two outcomes of one input differ, if they do. */
export function describeDifference(
  form: Form,
  input: Buffer,
  actual: Buffer,
  expected: Buffer,
): string | undefined {
  if (actual.equals(expected)) return undefined;
  const [before, ours, theirs] = [input, actual, expected].map(fields);
  const approximate = TRANSCENDENTAL.test(form.instruction.mnemonic);
  const differing = Object.keys(ours).filter((key) => {
    if (ours[key] === theirs[key]) return false;
    if (!approximate) return true;
    if (key === 'tags') return emptyRegisters(Number(ours.tags)) !== emptyRegisters(Number(theirs.tags));
    // Which way an approximation was rounded depends on the algorithm.
    return key === 'status'
      ? (Number(ours.status) ^ Number(theirs.status)) !== C1
      : !withinOneUlp(ours[key], theirs[key]);
  });
  if (differing.length === 0) return undefined;
  const given = ['control', 'status', 'tags', 'st0', 'st1', 'memory'].map(
    (key) => `${key} ${before[key].toString(16)}`,
  );
  const found = differing.map(
    (key) => `${key} is ${ours[key].toString(16)}, not ${theirs[key].toString(16)}`,
  );
  return `${input.toString('hex', 0, input[Frame.length])} with ${given.join(' ')}: ${found.join('; ')}`;
}
