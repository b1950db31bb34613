/** In the command line, scripts/lean-iced.js replaces this module, with plain lists for the two large enums. */
import { createRequire } from 'node:module';
import type * as Iced from 'iced-x86';

type Names = Readonly<Record<number, string>>;

export function loadIced(): {
  iced: Omit<typeof Iced, 'Code' | 'Mnemonic'>;
  FORM_NAMES: Names;
  MNEMONICS: Names;
} {
  // `require` spares Node from scanning a megabyte of CommonJS for export names.
  const iced = createRequire(import.meta.url)('iced-x86') as typeof Iced;
  return { iced, FORM_NAMES: iced.Code, MNEMONICS: iced.Mnemonic };
}
