import { cureFor } from '../vm/cpu/decode/cures.js';
import { ADDRESS_SIZE_PREFIX } from '../vm/cpu/decode/knc-form.js';
import { bytes, error, native, type Directives } from './directives.js';
import { encode } from './encode.js';
import { SPELLINGS, type Spelling } from './mnemonics.js';
import { findRegister, SourceError, splitOperands } from './operands.js';
import { CMOV_REWRITES, STACK_32, STACK_64, X87_REWRITES, type Rewrite } from './rewrites.js';

export interface DialectOptions {
  /** Turn CMOV into a branch, and refuse what else the card lacks. */
  readonly forCard: boolean;
  /** With `forCard`: refuse nothing. */
  readonly allowMissing: boolean;
  /** With `forCard`: replace FCOMI and FCMOV too. */
  readonly rewriteX87: boolean;
  readonly is32Bit: boolean;
}

/** GNU as refuses most of what the card lacks by itself, given this. */
const CARD_ARCHITECTURE = '-march=generic64+nommx+nosse';

/** The rest, which it counts as part of every x86-64. */
const PORT_IO = ['in', 'out', 'ins', 'outs'].flatMap((stem) =>
  ['', 'b', 'w', 'l'].map((suffix) => stem + suffix),
);
const ALSO_MISSING = [
  ...PORT_IO,
  ...X87_REWRITES.keys(),
  'clflush',
  'sysenter',
  'sysexit',
  'sysexitl',
  'sysexitq',
];

/** It counts these as SSE, although the card has them. */
const MXCSR_ACCESS = ['ldmxcsr', 'stmxcsr'];

const REP_PREFIX = 0xf3;

export const lackMessage = (mnemonic: string): string =>
  `Knights Corner lacks '${mnemonic}': ${cureFor(mnemonic)}`;

function splitStatement(statement: string): [string, string] {
  const [, mnemonic = '', operands = ''] = /^\s*([\w.]*)(.*)$/.exec(statement) ?? [];
  return [mnemonic.toLowerCase(), operands.trim()];
}

/** AVX and the legacy counting instructions share their names with KNC's. */
function isHomonym(mnemonic: string, operands: string): boolean {
  if (!/^(pop|lz|tz)cnt[lq]?$/.test(mnemonic)) return /\b[xy]mm\d/i.test(operands) && !/zmm/i.test(operands);
  return !splitOperands(operands).every((operand) => /^r(32|64)$/.test(findRegister(operand)?.type ?? ''));
}

/** The mnemonics that knc-vm takes over from GNU as, and what it makes of each. */
export class Dialect {
  readonly systemOptions: string[] = [];
  private readonly handlers = new Map<string, (operands: string, label: string) => Directives>();

  constructor({ forCard, allowMissing, rewriteX87, is32Bit }: DialectOptions) {
    for (const [mnemonic, spelling] of SPELLINGS) this.addKnc(mnemonic, spelling);
    this.addPrefix('addr32', ADDRESS_SIZE_PREFIX);
    if (!forCard) return;
    if (!allowMissing) this.addRefusals();
    const rewrites: [string, Rewrite][] = [...CMOV_REWRITES, ...(rewriteX87 ? X87_REWRITES : [])];
    for (const [mnemonic, rewrite] of rewrites) {
      this.handlers.set(mnemonic, (operands, label) =>
        rewrite(operands, label, is32Bit ? STACK_32 : STACK_64),
      );
    }
  }

  get mnemonics(): string[] {
    return [...this.handlers.keys()];
  }

  /** `label` is a stem for labels that nothing else uses. */
  translate(statement: string, label: string): Directives {
    const [mnemonic, operands] = splitStatement(statement);
    try {
      return this.handlers.get(mnemonic)?.(operands, label) ?? [native(statement)];
    } catch (problem) {
      if (problem instanceof SourceError) return [error(`${mnemonic}: ${problem.message}`)];
      throw problem;
    }
  }

  private addKnc(mnemonic: string, spelling: Spelling): void {
    this.handlers.set(mnemonic, (operands) =>
      isHomonym(mnemonic, operands) ? [native(`${mnemonic} ${operands}`)] : encode(spelling, operands),
    );
  }

  /** A prefix hides the mnemonic after it from GNU as's macros, so it is taken over as well. */
  private addPrefix(prefix: string, byte: number): void {
    this.handlers.set(prefix, (rest, label) => {
      if (rest === '') return [bytes(byte)];
      const [mnemonic, operands] = splitStatement(rest);
      if (!this.handlers.has(mnemonic) || isHomonym(mnemonic, operands)) return [native(`${prefix} ${rest}`)];
      const spelling = SPELLINGS.get(mnemonic);
      if (spelling && byte === ADDRESS_SIZE_PREFIX) return encode(spelling, operands, true);
      return [bytes(byte), ...this.translate(rest, label)];
    });
  }

  private addRefusals(): void {
    this.systemOptions.push(CARD_ARCHITECTURE);
    this.addPrefix('rep', REP_PREFIX);
    for (const mnemonic of ALSO_MISSING) this.handlers.set(mnemonic, () => [error(lackMessage(mnemonic))]);
    for (const mnemonic of MXCSR_ACCESS) {
      this.handlers.set(mnemonic, (operands) => [
        '.arch .sse',
        native(`${mnemonic} ${operands}`),
        '.arch .nosse',
        '.arch .nommx',
      ]);
    }
  }
}
