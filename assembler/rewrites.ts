import { native, type Directives } from './directives.js';
import { findRegister, SourceError, splitAddress, splitOperands } from './operands.js';

/** Replaces an instruction that the card lacks. `label` is a stem for labels that nothing else uses. */
export type Rewrite = (operands: string, label: string, stack: Stack) => Directives;

export interface Stack {
  readonly pointer: string;
  readonly accumulator: string;
  readonly slotSize: number;
  /** What a function may use below the stack pointer. */
  readonly redZone: number;
}
export const STACK_64: Stack = { pointer: '%rsp', accumulator: '%rax', slotSize: 8, redZone: 128 };
export const STACK_32: Stack = { pointer: '%esp', accumulator: '%eax', slotSize: 4, redZone: 0 };

/** Opposite conditions, with all their aliases. */
const CONDITIONS = 'o:no b:nb c:nc nae:ae e:ne z:nz be:nbe na:a s:ns p:np pe:po l:nl nge:ge le:nle ng:g'
  .split(' ')
  .map((pair) => pair.split(':'))
  .flatMap(([one, other]) => [
    [one, other],
    [other, one],
  ]);

/** Runs `body` with the accumulator to spare. Flags and the red zone are left alone. */
function withAccumulator({ pointer, accumulator, redZone }: Stack, body: string[]): Directives {
  const move = (distance: number): string[] => (distance ? [`lea ${distance}(${pointer}),${pointer}`] : []);
  return [...move(-redZone), `push ${accumulator}`, ...body, `pop ${accumulator}`, ...move(redZone)].map(
    native,
  );
}

/** The same place, as seen from inside `withAccumulator`. */
function rebased(address: string, stack: Stack): string {
  const [segment, displacement, registers] = splitAddress(address);
  if (!registers || !/^%[re]sp\b/i.test(registers)) return address;
  return `${segment ? `%${segment}:` : ''}${stack.redZone + stack.slotSize}+(${displacement || 0})(${registers})`;
}

const ACCUMULATORS: Partial<Record<string, string>> = { r16: '%ax', r32: '%eax', r64: '%rax' };

/** Even when its condition fails, CMOV reads its source and clears the top of a 32-bit destination. */
function conditionalMove(condition: string, opposite: string, suffix: string): Rewrite {
  return (operands, label, stack) => {
    const [source, destination = '', ...junk] = splitOperands(operands);
    const type = findRegister(destination)?.type;
    const scratch = type && ACCUMULATORS[type];
    if (!scratch || junk.length > 0 || source.startsWith('$')) {
      throw new SourceError('the operands must be (register or memory, register), in AT&T syntax');
    }
    const move = native(`mov${suffix} ${source},${destination}`);
    const end = [`${label}_end:`, ...(type === 'r32' ? [native(`mov ${destination},${destination}`)] : [])];
    if (findRegister(source)) return [native(`j${opposite} ${label}_end`), move, ...end];
    return [
      native(`j${condition} ${label}_move`),
      ...withAccumulator(stack, [`mov ${rebased(source, stack)},${scratch}`]),
      native(`jmp ${label}_end`),
      `${label}_move:`,
      move,
      ...end,
    ];
  };
}

export const CMOV_REWRITES = new Map<string, Rewrite>(
  CONDITIONS.flatMap(([condition, opposite]) =>
    ['', 'w', 'l', 'q'].map(
      (suffix) => [`cmov${condition}${suffix}`, conditionalMove(condition, opposite, suffix)] as const,
    ),
  ),
);

function x87Source(operands: string): number {
  const match = /^(?:%st(?:\(([0-7])\))?(?:,%st(?:\(0\))?)?)?$/i.exec(operands.replaceAll(' ', ''));
  if (!match) throw new SourceError('the operands must be (%st(i), %st)');
  return operands === '' ? 1 : Number(match[1] ?? 0);
}

/** C0, C2 and C3 become CF, PF and ZF. The AND sees to it that OF, SF and AF end up clear. */
const CONDITION_CODES_TO_FLAGS = ['fnstsw %ax', 'and $0x45,%ah', 'sahf'];

function compareToFlags(compare: string): Rewrite {
  return (operands, _label, stack) =>
    withAccumulator(stack, [`${compare} %st(${x87Source(operands)})`, ...CONDITION_CODES_TO_FLAGS]);
}

/** Pops first, since a full x87 stack has no room for a copy. */
function conditionalX87Move(opposite: string): Rewrite {
  return (operands, label) => {
    const source = x87Source(operands);
    const copy = source === 0 ? [] : ['fstp %st(0)', `fld %st(${source - 1})`];
    return [...[`j${opposite} ${label}_end`, ...copy].map(native), `${label}_end:`];
  };
}

const X87_OPPOSITES = {
  b: 'nb',
  nae: 'nb',
  e: 'ne',
  be: 'a',
  na: 'a',
  u: 'np',
  nb: 'b',
  ae: 'b',
  ne: 'e',
  nbe: 'be',
  a: 'be',
  nu: 'p',
};
const X87_COMPARES = {
  fcomi: 'fcom',
  fcomip: 'fcomp',
  fcompi: 'fcomp',
  fucomi: 'fucom',
  fucomip: 'fucomp',
  fucompi: 'fucomp',
};

export const X87_REWRITES = new Map<string, Rewrite>([
  ...Object.entries(X87_OPPOSITES).map(
    ([name, opposite]) => [`fcmov${name}`, conditionalX87Move(opposite)] as const,
  ),
  ...Object.entries(X87_COMPARES).map(([name, compare]) => [name, compareToFlags(compare)] as const),
]);
