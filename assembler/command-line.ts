import { readFileSync } from 'node:fs';
import type { DialectOptions } from './dialect.js';

export interface CommandLine {
  readonly dialect: DialectOptions;
  /** For the system's assembler. */
  readonly options: readonly string[];
  /** `-` is standard input. */
  readonly inputs: readonly string[];
  readonly dependencyFile: string | undefined;
}

/** The options of GNU as whose value may be the next argument. */
const TAKES_VALUE =
  /^(-[oI]|--?(MD|defsym|debug-prefix-map|emulation|hash-size|listing-[\w-]+|size-check|elf-stt-common|generate-missing-build-notes|multibyte-handling|gdwarf-cie-version|march|mtune|msyntax|mmnemonic))$/;
const STANDARD_INPUT = ['-', '--', '/dev/stdin'];

/** As in GNU as, `@file` stands for the words in that file if it can be read. */
function expandResponseFile(argument: string): string[] {
  if (!argument.startsWith('@')) return [argument];
  try {
    const words =
      readFileSync(argument.slice(1), 'utf8').match(/(?:\\.|"(?:\\.|[^"])*"|'[^']*'|\S)+/gs) ?? [];
    return words.map((word) => word.replace(/\\(.)|"((?:\\.|[^"])*)"|'([^']*)'/gs, '$1$2$3'));
  } catch {
    return [argument];
  }
}

export function parseCommandLine(args: readonly string[]): CommandLine {
  const dialect = { forCard: false, allowMissing: false, rewriteX87: false, is32Bit: false };
  const options: string[] = [];
  const inputs: string[] = [];
  const words = args.flatMap(expandResponseFile);
  for (let i = 0; i < words.length; i++) {
    const word = words[i];
    if (word === '-march=k1om') dialect.forCard = true;
    else if (word === '--allow-missing') dialect.allowMissing = true;
    else if (word === '--rewrite-x87') dialect.rewriteX87 = true;
    else if (word === '-mtune=k1om') continue;
    else if (STANDARD_INPUT.includes(word)) inputs.push('-');
    else if (!word.startsWith('-')) inputs.push(word);
    else options.push(...(TAKES_VALUE.test(word) ? words.slice(i, ++i + 1) : [word]));
  }
  dialect.is32Bit = options.findLast((option) => /^--(x?32|64)$/.test(option)) === '--32';
  const dependencyFile = options
    .map((option, i) => (/^--?MD$/.test(option) ? options[i + 1] : /^--?MD=(.*)/.exec(option)?.[1]))
    .findLast(Boolean);
  return { dialect, options, inputs: inputs.length > 0 ? inputs : ['-'], dependencyFile };
}
