/**
 * Lazy arithmetic flags. They are those of `left + right` or `left - right` at some width, apart from the
 * ones that the recipe states outright. The recipe's low half says which operation, which width and which
 * flags are stated; its high half holds their values. Where the compiler knows the low half, a condition
 * folds to a single comparison.
 */
import { ARITHMETIC_FLAGS, Flag } from '../architecture.js';
import type { Builder } from '../ir/builder.js';
import { defineMacro, type Expressions, type Macro } from '../ir/expressions.js';
import { OPS } from '../ir/ops.js';
import { type Scalar, toValue, Value } from '../ir/value.js';
import { FLAG_LEFT, FLAG_RECIPE, FLAG_RIGHT } from '../layout.js';

export type FlagName = 'CF' | 'PF' | 'AF' | 'ZF' | 'SF' | 'OF';

/** Each is 0 or 1. */
export type StatedFlags = Partial<Record<FlagName, Scalar>>;

const FLAG_NAMES: readonly FlagName[] = ['CF', 'PF', 'AF', 'ZF', 'SF', 'OF'];
const position = (name: FlagName): number => 31 - Math.clz32(Flag[name]);

// The recipe's lowest six bits are the shift that moves an operand's top bit to bit 63.
const ADDITION_BIT = 6;
const STATED_SHIFT = 8;

/** The low half of the recipe in which every flag is stated. */
export const ALL_STATED = ARITHMETIC_FLAGS << STATED_SHIFT;

/** A recipe that remembers its halves, so that taking it apart again costs nothing. */
class Recipe extends Value {
  constructor(
    b: Expressions,
    readonly method: Value,
    readonly values: Value,
  ) {
    super(OPS['i64.or'], [b.shl(values, 32), method]);
  }
}

function recipeOf(b: Expressions, method: Scalar, values: Scalar): Value {
  const low = toValue(method);
  const high = toValue(values);
  return low.isConstant && high.isConstant ? b.or(b.shl(high, 32), low) : new Recipe(b, low, high);
}

const methodOf = (b: Expressions, recipe: Value): Value =>
  recipe instanceof Recipe ? recipe.method : b.zeroExtend(recipe, 4);
const valuesOf = (b: Expressions, recipe: Value): Value =>
  recipe instanceof Recipe ? recipe.values : b.shr(recipe, 32);

class Evaluation {
  private readonly method: Value;
  private readonly isAddition: Value;
  /** The width at which `left`, `right` and `result` are to be compared. */
  private readonly size: number;
  private readonly left: Value;
  private readonly right: Value;
  private readonly result: Value;
  private readonly lowResult: Value;

  constructor(
    private readonly b: Expressions,
    private readonly recipe: Value,
    private readonly lowLeft: Value,
    private readonly lowRight: Value,
  ) {
    this.method = methodOf(b, recipe);
    this.isAddition = b.bit(this.method, ADDITION_BIT);
    this.lowResult = b.select(this.isAddition, b.add(lowLeft, lowRight), b.sub(lowLeft, lowRight));
    const known = this.method.isConstant;
    const aligned = (value: Value): Value => (known ? value : b.shl(value, this.method));
    this.size = known ? 8 - Number(this.method.literal & 63n) / 8 : 8;
    this.left = aligned(lowLeft);
    this.right = aligned(lowRight);
    this.result = aligned(this.lowResult);
  }

  flag(name: FlagName): Value {
    const { b } = this;
    const stated = b.bit(this.method, STATED_SHIFT + position(name));
    const value = b.bit(valuesOf(b, this.recipe), position(name));
    return stated.isConstant && stated.bits ? value : b.select(stated, value, this.computed(name));
  }

  /** `test` is a condition code without its lowest bit, which negates. */
  condition(test: number): Value {
    const { b, left, right, size } = this;
    const isComparison = this.method.isConstant && this.method.literal >> BigInt(ADDITION_BIT) === 0n;
    switch (test) {
      case 3:
        return isComparison ? b.isZero(b.below(right, left, size)) : b.or(this.flag('CF'), this.flag('ZF'));
      case 6:
        return isComparison ? b.less(left, right, size) : b.xor(this.flag('SF'), this.flag('OF'));
      case 7:
        return isComparison ? b.isZero(b.less(right, left, size)) : b.or(this.condition(6), this.flag('ZF'));
      default:
        return this.flag(
          test === 0 ? 'OF' : test === 1 ? 'CF' : test === 2 ? 'ZF' : test === 4 ? 'SF' : 'PF',
        );
    }
  }

  private computed(name: FlagName): Value {
    const { b, left, right, result, size, isAddition } = this;
    switch (name) {
      case 'CF':
        return b.select(isAddition, b.below(result, left, size), b.below(left, right, size));
      case 'PF':
        return b.isZero(b.and(b.op('i32.popcnt', b.and(this.lowResult, 0xff)), 1));
      case 'AF':
        return b.bit(b.xor(b.xor(this.lowLeft, this.lowRight), this.lowResult), 4);
      case 'ZF':
        return isAddition.bits === 0 ? b.equal(left, right, size) : b.equal(result, 0, size);
      case 'SF':
        return b.less(result, 0, size);
      case 'OF':
        return b.less(b.and(b.xor(left, result), b.xor(right, b.select(isAddition, result, left))), 0, size);
    }
  }
}

/** By condition code. */
export const CONDITION_NAMES = 'o no b ae e ne be a s ns p np l ge le g'.split(' ');

const CONDITIONS = CONDITION_NAMES.map((name, code) =>
  defineMacro(`condition ${name}`, 'III>b', (b, recipe, left, right) => {
    const holds = new Evaluation(b, recipe, left, right).condition(code >> 1);
    return code & 1 ? b.isZero(holds) : holds;
  }),
);

/** The six flags at their places in RFLAGS, from the three slots. */
export const EVALUATE_FLAGS = defineMacro('flags', 'III>i', (b, recipe, left, right) => {
  const evaluation = new Evaluation(b, recipe, left, right);
  return FLAG_NAMES.reduce(
    (all, name) => b.or(all, b.shl(evaluation.flag(name), position(name))),
    toValue(0),
  );
});

/** An instruction's view of the arithmetic flags. Operands may have anything above their `size` bytes. */
export class Flags {
  constructor(private readonly b: Builder) {}

  /** `code` is the low four bits of a Jcc opcode. */
  condition(code: number): Value {
    return this.evaluate(CONDITIONS[code]);
  }

  carry(): Value {
    return this.condition(CONDITION_NAMES.indexOf('b'));
  }

  /** At their places in RFLAGS. */
  all(): Value {
    return this.evaluate(EVALUATE_FLAGS);
  }

  setAll(flags: Scalar): void {
    this.write(recipeOf(this.b, ALL_STATED, this.b.and(flags, ARITHMETIC_FLAGS)), 0, 0);
  }

  fromAddition(left: Scalar, right: Scalar, size: number, stated?: StatedFlags): void {
    this.write(this.recipe((64 - 8 * size) | (1 << ADDITION_BIT), 0, stated), left, right);
  }

  fromSubtraction(left: Scalar, right: Scalar, size: number, stated?: StatedFlags): void {
    this.write(this.recipe(64 - 8 * size, 0, stated), left, right);
  }

  /** ZF, SF and PF follow the result; CF, OF and AF are clear unless stated. */
  fromResult(result: Scalar, size: number, stated?: StatedFlags): void {
    this.fromSubtraction(result, 0, size, stated);
  }

  /** Changes the stated flags and keeps the others. */
  change(stated: StatedFlags): void {
    const { b } = this;
    const old = b.get(FLAG_RECIPE);
    b.set(FLAG_RECIPE, this.recipe(methodOf(b, old), valuesOf(b, old), stated));
  }

  /** What `update` does to the flags counts only when `condition` holds. */
  onlyIf(condition: Scalar, update: () => void): void {
    const { b } = this;
    const test = b.nonZero(condition);
    if (test.isConstant) return test.bits ? update() : undefined;
    const slots = [FLAG_RECIPE, FLAG_LEFT, FLAG_RIGHT];
    const before = slots.map((slot) => b.get(slot));
    update();
    slots.forEach((slot, i) => b.set(slot, b.select(test, b.get(slot), before[i])));
  }

  private recipe(method: Scalar, kept: Scalar, stated: StatedFlags | undefined): Value {
    const { b } = this;
    if (!stated) return recipeOf(b, method, kept);
    let mask = 0;
    let values = toValue(0);
    for (const name of FLAG_NAMES) {
      const value = stated[name];
      if (value === undefined) continue;
      mask |= Flag[name];
      values = b.or(values, b.shl(value, position(name)));
    }
    return recipeOf(
      b,
      b.or(method, mask << STATED_SHIFT),
      b.or(b.and(kept, ARITHMETIC_FLAGS & ~mask), values),
    );
  }

  private write(recipe: Value, left: Scalar, right: Scalar): void {
    this.b.set(FLAG_RECIPE, recipe);
    this.b.set(FLAG_LEFT, left);
    this.b.set(FLAG_RIGHT, right);
  }

  private evaluate(macro: Macro): Value {
    const { b } = this;
    return b.macro(macro, b.get(FLAG_RECIPE), b.get(FLAG_LEFT), b.get(FLAG_RIGHT));
  }
}
