/** A fault in one statement. GNU as adds the file and line. */
export class SourceError extends Error {}

export interface Register {
  readonly type: 'zmm' | 'k' | 'r16' | 'r32' | 'r64';
  readonly number: number;
}

/** Displacement and scale are expressions, left for GNU as to work out. */
export interface Address {
  readonly type: 'address';
  readonly segment: string | undefined;
  readonly displacement: string;
  readonly base: Register | 'ip' | undefined;
  readonly index: Register | undefined;
  readonly scale: string;
  /** Whether it is computed in 32 bits. */
  readonly narrow: boolean;
}

export interface Immediate {
  readonly type: 'immediate';
  readonly expression: string;
}

export type Operand = Register | Address | Immediate;

/** What stands in braces, and the operand that it follows, if any. */
export interface Decoration {
  readonly name: string;
  readonly operand: Operand | undefined;
}

export const STACK_POINTER = 4;
const LEGACY_NAMES = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];

const REGISTERS = new Map<string, Register>();
for (let number = 0; number < 32; number++) {
  REGISTERS.set(`%zmm${number}`, { type: 'zmm', number });
  if (number < 8) REGISTERS.set(`%k${number}`, { type: 'k', number });
  if (number >= 16) continue;
  const legacy = LEGACY_NAMES.at(number);
  REGISTERS.set(legacy ? `%${legacy}` : `%r${number}w`, { type: 'r16', number });
  REGISTERS.set(legacy ? `%e${legacy}` : `%r${number}d`, { type: 'r32', number });
  REGISTERS.set(`%r${legacy ?? number}`, { type: 'r64', number });
}

export const findRegister = (text: string): Register | undefined =>
  REGISTERS.get(text.replaceAll(' ', '').toLowerCase());

function parseRegister(text: string): Register {
  const register = findRegister(text);
  if (!register) throw new SourceError(`bad register name '${text.trim()}'`);
  return register;
}

/** Splits at the commas outside parentheses. */
export function splitOperands(text: string): string[] {
  const parts = [''];
  let depth = 0;
  for (const character of text) {
    depth += Number(character === '(') - Number(character === ')');
    if (character === ',' && depth === 0) parts.push('');
    else parts[parts.length - 1] += character;
  }
  if (depth !== 0) throw new SourceError('unbalanced parentheses');
  return text.trim() === '' ? [] : parts.map((part) => part.trim());
}

const ADDRESS = /^(?:%([c-gs]s)\s*:)?(.*?)(?:\(\s*([%,][^()]*)\))?$/i;

/** The segment, the displacement and what stands in the final parentheses. */
export function splitAddress(text: string): [string | undefined, string, string | undefined] {
  const [, segment, displacement = '', registers] = ADDRESS.exec(text) ?? [];
  return [segment?.toLowerCase(), displacement.trim(), registers];
}

function parseAddress(text: string, addr32: boolean): Address {
  const [segment, displacement, registers] = splitAddress(text);
  const [baseName = '', indexName = '', scale = '1', ...junk] =
    registers?.replaceAll(' ', '').split(',') ?? [];
  const base = /^%[re]ip$/i.test(baseName) ? 'ip' : baseName ? parseRegister(baseName) : undefined;
  const index = indexName ? parseRegister(indexName) : undefined;
  const general = [base === 'ip' ? undefined : base, index?.type === 'zmm' ? undefined : index];
  const types = new Set(general.flatMap((register) => register?.type ?? []));
  const malformed =
    junk.length > 0 ||
    /^%|[[\]]/.test(displacement) ||
    !(base || index || displacement) ||
    !scale ||
    types.size > 1 ||
    (addr32 && types.has('r64')) ||
    [...types].some((type) => type !== 'r32' && type !== 'r64') ||
    (base === 'ip' && index) ||
    general[1]?.number === STACK_POINTER;
  if (malformed) throw new SourceError(`'${text}' is not a valid address`);
  const narrow = addr32 || types.has('r32') || baseName.toLowerCase() === '%eip';
  return { type: 'address', segment, displacement: displacement || '0', base, index, scale, narrow };
}

function parseOperand(text: string, addr32: boolean): Operand {
  if (/[{}]/.test(text)) throw new SourceError(`unbalanced braces in '${text}'`);
  if (/^\$./.test(text)) return { type: 'immediate', expression: text.slice(1) };
  return /^%[^:]*$/.test(text) ? parseRegister(text) : parseAddress(text, addr32);
}

/** Parses AT&T operands, and returns them in Intel order. */
export function parseOperands(
  text: string,
  addr32: boolean,
): { operands: Operand[]; decorations: Decoration[] } {
  const operands: Operand[] = [];
  const decorations: Decoration[] = [];
  for (const part of splitOperands(text)) {
    if (part === '') throw new SourceError('an operand is missing');
    const bare = part.replace(/(\s*\{[^{}]*\})+$/, '');
    const operand = bare === '' ? undefined : parseOperand(bare, addr32);
    if (operand) operands.unshift(operand);
    for (const [, name] of part.slice(bare.length).matchAll(/\{(.*?)\}/g)) {
      decorations.push({ name: name.replaceAll(' ', '').toLowerCase(), operand });
    }
  }
  return { operands, decorations };
}
