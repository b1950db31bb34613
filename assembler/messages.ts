import { lackMessage } from './dialect.js';
import { PRELUDE_FIRST_LINE } from './prelude.js';

const LOCATED = /^(.*?):(\d+): +(Error|Warning|Info): (.*)$/;

const NOT_KNC = 'is not a Knights Corner instruction, and AVX-512 runs on neither machine';

function reword(text: string, forCard: boolean): string {
  return text
    .replace(/^`(.*)' is not supported on `generic64\.nommx\.nosse.*/, (_, mnemonic: string) =>
      lackMessage(mnemonic),
    )
    .replace(/^(`.*') is not supported on `.*noavx512f'/, `$1 ${NOT_KNC}`)
    .replace(/^bad register name `%zmm([12]?\d|3[01])\b.*/, `this ${NOT_KNC}`)
    .replace(/^bad register name `(%(?:mm[0-7]|xmm1[0-5]|xmm\d))'/, (original, register: string) =>
      forCard ? lackMessage(`movd/movq ${register}`) : original,
    );
}

/** The prelude's line numbering costs the lines of a macro their file name. It is that of the caller, further down. */
function restoreFileNames(lines: string[]): string[] {
  let caller = '';
  return lines
    .toReversed()
    .map((line) => {
      caller = LOCATED.exec(line)?.[1] || caller;
      return line.startsWith(':') ? caller + line : line;
    })
    .reverse();
}

/** Moves each message from within the prelude to the line that called it, and speaks of the card by name. */
export function tidyMessages(messages: string, forCard: boolean): string {
  const lines: string[] = [];
  let homeless: string | undefined;
  for (const line of restoreFileNames(messages.split('\n'))) {
    const [, file, number, severity, text] = LOCATED.exec(line) ?? [];
    const message = file === undefined ? line : `${severity}: ${reword(text, forCard)}`;
    if (Number(number) >= PRELUDE_FIRST_LINE) {
      if (severity !== 'Info') homeless = message;
    } else if (homeless && severity === 'Info') {
      lines.push(`${file}:${number}: ${homeless}`);
      homeless = undefined;
    } else {
      if (homeless) lines.push(homeless);
      homeless = undefined;
      lines.push(file === undefined || severity === 'Info' ? line : `${file}:${number}: ${message}`);
    }
  }
  return lines.join('\n');
}

/** The macros that the source defines although the prelude already has. */
export const redefinedMacros = (messages: string): string[] =>
  Array.from(messages.matchAll(/Error: Macro `(.*)' was already defined/g), ([, name]) => name.toLowerCase());
