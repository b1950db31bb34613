import { createRequire } from 'node:module';
import type * as Iced from 'iced-x86';

// `require` spares Node from scanning a megabyte of CommonJS for export names.
const whole = createRequire(import.meta.url)('iced-x86') as typeof Iced;

// The command line has these three exports from scripts/lean-iced.js, with plain lists for the two large enums.
export const iced: Omit<typeof Iced, 'Code' | 'Mnemonic'> = whole;
export const FORM_NAMES: Readonly<Record<number, string>> = whole.Code;
export const MNEMONICS: Readonly<Record<number, string>> = whole.Mnemonic;
