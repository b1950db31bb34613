/** What a comparison looks at: the value of `--compare`. */
import { quoted } from '../vm/arguments.js';
import { InputError } from '../vm/errors.js';
import { REGISTERS } from '../vm/thread-registers.js';
import { VECTOR_NAMES } from './thread-fields.js';

const WHOLE_PARTS = ['all', 'console', 'status', 'threads', 'devices', 'memory'];
const CHOICES = `${WHOLE_PARTS.join(', ')}, a register such as rax or cpu2.zmm0, or symbol:NAME`;

export interface ChosenRegister {
  readonly name: string;
  /** Every thread if undefined. */
  readonly thread: number | undefined;
}

export interface ChosenSymbol {
  readonly name: string;
  /** The symbol's own size if undefined. */
  readonly length: number | undefined;
}

export interface Selection {
  /** Whether a whole part counts. `all` has parts that cannot be chosen alone. */
  has(part: string): boolean;
  readonly registers: readonly ChosenRegister[];
  readonly symbols: readonly ChosenSymbol[];
}

/** Takes a list with commas, or several. */
export function parseSelection(lists: string | readonly string[] = 'all'): Selection {
  const words = [lists].flat().flatMap((list) =>
    String(list)
      .split(',')
      .map((word) => word.trim()),
  );
  const parts = new Set<string>();
  const [registers, symbols]: [ChosenRegister[], ChosenSymbol[]] = [[], []];
  for (const word of new Set(words.length ? words : [''])) {
    const lowerCase = word.toLowerCase();
    const [, symbol, length] = /^symbol:(.+?)(?::(0x0*[1-9a-f][\da-f]*|[1-9]\d*))?$/i.exec(word) ?? [];
    const [, thread, name] = /^(?:cpu(\d+)\.)?(.*)$/s.exec(lowerCase) ?? [];
    if (WHOLE_PARTS.includes(lowerCase)) parts.add(lowerCase);
    else if (symbol) symbols.push({ name: symbol, length: length ? Number(length) : undefined });
    else if (Object.hasOwn(REGISTERS, name) || VECTOR_NAMES.includes(name))
      registers.push({ name, thread: thread ? Number(thread) : undefined });
    else throw new InputError(`cannot compare ${quoted(word)}: choose from ${CHOICES}`);
  }
  return { has: (part) => parts.has(part) || parts.has('all'), registers, symbols };
}
