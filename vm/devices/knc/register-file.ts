import type { Zod } from '../../state.js';
import { unsigned } from '../stateful.js';

/** The 32-bit registers of a 64 KiB block that are not zero, by offset: `{ '0xab20': 5 }`. */
export type RegisterFile = Record<string, number>;

export const registerFileSchema = (z: Zod) =>
  z.record(z.string().regex(/^0x[0-9a-f]{3}[048c]$/), unsigned(z, 32).min(1));

const keyOf = (offset: number): string => `0x${offset.toString(16).padStart(4, '0')}`;

export const load = (file: RegisterFile, offset: number): number => file[keyOf(offset)] ?? 0;

export function store(file: RegisterFile, offset: number, value: number): void {
  if (value === 0) Reflect.deleteProperty(file, keyOf(offset));
  else file[keyOf(offset)] = value >>> 0;
}

/** A copy that does not show in which order the registers were written. */
export const sorted = (file: RegisterFile): RegisterFile =>
  Object.fromEntries(Object.entries(file).sort(([a], [b]) => (a < b ? -1 : 1)));
