import {
  CONVERSIONS,
  ROUNDING_MODES,
  SSS_SUPPRESS_EXCEPTIONS,
  SWIZZLES,
  type MvexModifiers,
} from '../vm/cpu/decode/knc-form.js';
import { SourceError, type Decoration, type Operand } from './operands.js';

/** The last byte of an MVEX prefix, less V'. */
export interface ControlBits {
  readonly e: boolean;
  readonly sss: number;
  readonly mask: number;
}

type Selection = Pick<ControlBits, 'e' | 'sss'>;

function memoryChoices({ memorySizes, lanes, memory }: MvexModifiers): Map<string, Selection> {
  const names: (string | undefined)[] = [`${lanes}to${lanes}`, `1to${lanes}`, `4to${lanes}`];
  const choices = new Map<string, Selection>();
  memorySizes.forEach((size, sss) => {
    const name = names[sss] ?? CONVERSIONS[sss];
    if (size > 0 && name) choices.set(name, { e: false, sss });
  });
  // Some disassemblers count the source's lanes in the widening conversions.
  if (memory === 'half') choices.set('1to16', { e: false, sss: 1 }).set('4to16', { e: false, sss: 2 });
  return choices;
}

function registerChoices({ swizzles, control }: MvexModifiers): Map<string, Selection> {
  const choices = new Map<string, Selection>();
  SWIZZLES.slice(0, swizzles ? undefined : 1).forEach((name, sss) => choices.set(name, { e: false, sss }));
  if (control === 'sae') choices.set('sae', { e: true, sss: SSS_SUPPRESS_EXCEPTIONS });
  if (control === 'rounding') {
    ROUNDING_MODES.forEach((name, sss) => {
      choices.set(name, { e: true, sss }).set(`${name}-sae`, { e: true, sss: sss | SSS_SUPPRESS_EXCEPTIONS });
    });
  }
  return choices;
}

/** Turns what stands in braces into prefix bits. `operands` are in Intel order, and `rm` is among them. */
export function controlBits(
  modifiers: MvexModifiers,
  operands: readonly Operand[],
  rm: Operand,
  decorations: readonly Decoration[],
): ControlBits {
  const inMemory = rm.type === 'address';
  const choices = inMemory ? memoryChoices(modifiers) : registerChoices(modifiers);
  // A store's conversion may follow the register, as in Intel's syntax, or the address.
  const isStore = inMemory && rm === operands[0];
  let chosen: (Selection & { name: string }) | undefined;
  let mask = 0;
  let hint = false;
  for (const { name, operand } of decorations) {
    if (/^%?k\d+$/.test(name)) {
      if (mask !== 0 || operand !== operands[0])
        throw new SourceError('one write mask may follow the destination');
      mask = Number(name.replace(/\D/g, ''));
      if (mask < 1 || mask > 7) throw new SourceError('a write mask is one of %k1 to %k7');
    } else if (name === 'eh') {
      if (!inMemory || modifiers.fixedHint === false) throw new SourceError('{eh} is not possible here');
      hint = true;
    } else {
      const selection = choices.get(name);
      if (!selection) {
        const allowed = [...choices.keys()].slice(1).map((choice) => `{${choice}}`);
        const kind = inMemory ? 'a memory operand' : 'a register source';
        throw new SourceError(
          `{${name}} is not possible; ${kind} allows ${allowed.join(' ') || 'no modifier'}`,
        );
      }
      if (chosen) throw new SourceError(`{${chosen.name}} and {${name}} cannot be combined`);
      if (!selection.e && operand !== rm && !(isStore && operand)) {
        throw new SourceError(
          `{${name}} must follow the ${inMemory ? 'memory operand' : 'first source register'}`,
        );
      }
      chosen = { ...selection, name };
    }
  }
  if (mask === 0 && modifiers.mask === 'required')
    throw new SourceError('a write mask is required, such as {%k1}');
  return { e: modifiers.fixedHint ?? (hint || chosen?.e === true), sss: chosen?.sss ?? 0, mask };
}
