// knc-vm does not parse assembly source. It has GNU as read a prelude first, which makes each new mnemonic a
// macro. A call prints the statement, with the arguments of the user's own macros filled in, and then expands
// whatever translation the prelude holds for it. Calls are told apart by `\@`, the count of macros run so far.
import type { Directives } from './directives.js';

/** The statements that GNU as met, by their value of `\@`. */
export type Calls = Map<number, string>;

/** The prelude's lines are numbered from here, which gives them away in messages. */
export const PRELUDE_FIRST_LINE = 1_000_000_000;

const MARK = '\x01knc-vm';
const PRINTED_CALL = new RegExp(`${MARK} (\\d+) (.*)\n`, 'g');

const macro = (head: string, body: Directives): Directives => [`.macro ${head}`, ...body, '.endm'];

/** Data directives get no entry in the DWARF line table, but a label can. */
const lineEntry = (label: string): Directives => ['.loc_mark_labels 1', `${label}:`, '.loc_mark_labels 0'];

/** A lone dot means the start of the instruction, which a translation leaves behind as it goes. */
const LOCATION_COUNTER = /(?<![\w.]|\w\$)\.(?![\w.$])/g;

export function writePrelude(
  mnemonics: readonly string[],
  calls: Calls,
  translate: (statement: string, label: string) => Directives,
): string {
  const hooks = mnemonics.flatMap((mnemonic) =>
    macro(`${mnemonic} __knc_operands:vararg`, [
      `.print "\\001${MARK.slice(1)} \\@ ${mnemonic} \\__knc_operands"`,
      '.ifdef .L__knc_\\@',
      '__knc_\\@',
      '.else',
      '__knc_unknown',
      '.endif',
    ]),
  );
  const translations = [...calls].flatMap(([id, statement]) => {
    const label = `.L__knc_${id}`;
    const start = `${label}_start`;
    const body = translate(statement.replace(LOCATION_COUNTER, start), label);
    return [`${label} = 1`, ...macro(`__knc_${id}`, [...lineEntry(start), ...body])];
  });
  return [
    '.nolist',
    `# ${PRELUDE_FIRST_LINE} ""`,
    // AVX-512 looks like KNC code but runs on neither machine, so a slip must not assemble quietly.
    '.arch .noavx512f',
    // Failing keeps an incomplete object from being written.
    ...macro('__knc_unknown', ['.err']),
    ...hooks,
    ...translations,
    '.list',
    '',
  ].join('\n');
}

/** Separates what the prelude printed from the rest of standard output. */
export function readCalls(output: string): { calls: Calls; rest: string } {
  const calls: Calls = new Map();
  for (const [, id, statement] of output.matchAll(PRINTED_CALL)) calls.set(Number(id), statement);
  return { calls, rest: output.replace(PRINTED_CALL, '') };
}
