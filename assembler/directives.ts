/** Lines of GNU as source. Expressions are passed on as text, so that labels and relocations are its business. */
export type Directives = string[];

export const bytes = (...values: (number | string)[]): string => `.byte ${values.join(',')}`;

export const error = (message: string): string => `.error "${message.replace(/["\\]/g, "'")}"`;

/** The prefix changes nothing, but keeps a macro of the same name from catching the instruction. */
export const native = (instruction: string): string => `{nooptimize} ${instruction}`;

export const choose = (condition: string, then: Directives, otherwise: Directives): Directives => [
  `.if ${condition}`,
  ...then,
  '.else',
  ...otherwise,
  '.endif',
];

export const demand = (condition: string, message: string): Directives =>
  choose(condition, [], [error(message)]);

export const within = (expression: string, low: number, high: number): string =>
  `(((${expression}) >= ${low}) && ((${expression}) <= ${high}))`;

/** Whether an expression is free of symbols, so that `.if` is sure to know its value. */
export const isNumeric = (expression: string): boolean =>
  !/[\w.$@\u0080-\uffff]/.test(expression.replace(/\b(0x[\da-f]+|0b[01]+|\d+)\b/gi, ''));

/** The distance to `target` from `remaining` bytes further on. `@GOTPCREL` and its kin are relative already. */
export const relative = (target: string, remaining: number): string =>
  target.includes('@') ? `${target}-${remaining}` : `(${target})-.-${remaining}`;
