import { ADDRESS_SIZE_PREFIX } from '../vm/cpu/decode/knc-form.js';
import { bytes, choose, demand, isNumeric, relative, within, type Directives } from './directives.js';
import { STACK_POINTER, type Address } from './operands.js';

const SEGMENT_PREFIXES: Record<string, number> = {
  es: 0x26,
  cs: 0x2e,
  ss: 0x36,
  ds: 0x3e,
  fs: 0x64,
  gs: 0x65,
};

const Mod = { noDisplacement: 0, disp8: 1, disp32: 2, register: 3 } as const;
/** As r/m, "a SIB byte follows"; as an index, "none". */
const ESCAPE = STACK_POINTER;
/** With mod 0: as r/m, "RIP-relative"; as a SIB base, "none". */
const NO_BASE = 5;

const modrm = (mod: number, reg: number, rm: number): number => (mod << 6) | ((reg & 7) << 3) | (rm & 7);

export const registerModrm = (reg: number, rm: number): number => modrm(Mod.register, reg, rm);

export function addressPrefixes({ segment, narrow }: Address): number[] {
  return [...(segment ? [SEGMENT_PREFIXES[segment]] : []), ...(narrow ? [ADDRESS_SIZE_PREFIX] : [])];
}

/** The condition under which a displacement fits in a byte that counts units of `unit`. */
export const fitsDisp8 = (displacement: string, unit: number): string =>
  `((((${displacement}) % ${unit}) == 0) && ${within(displacement, -128 * unit, 127 * unit)})`;

/** Everything from modrm to the displacement. `trailing` counts the instruction's bytes after that. */
export function encodeAddress(
  address: Address,
  reg: number,
  disp8Unit: number,
  trailing: number,
): Directives {
  const { base, index, scale, displacement, narrow } = address;
  const numeric = isNumeric(displacement);
  const limit = narrow ? 2 ** 32 : 2 ** 31;
  const disp32 = [
    ...(numeric
      ? demand(within(displacement, -(2 ** 31), limit - 1), 'the displacement exceeds 32 bits')
      : []),
    `${narrow ? '.long' : '.slong'} ${displacement}`,
  ];
  if (base === 'ip') {
    const field = numeric ? disp32 : [`.long ${relative(displacement, 4 + trailing)}`];
    return [bytes(modrm(Mod.noDisplacement, reg, NO_BASE)), ...field];
  }

  const baseBits = (base?.number ?? NO_BASE) & 7;
  const hasSib = index !== undefined || base === undefined || baseBits === ESCAPE;
  const scaleBits = `(((${scale}) >> 1) - ((${scale}) >> 3))`;
  const sib = `(${scaleBits} << 6) + ${modrm(0, index?.number ?? ESCAPE, baseBits)}`;
  const validScale = [1, 2, 4, 8].map((value) => `((${scale}) == ${value})`).join(' || ');
  const checks = scale === '1' ? [] : demand(validScale, 'the scale must be 1, 2, 4 or 8');
  const head = (mod: number): string =>
    hasSib ? bytes(modrm(mod, reg, ESCAPE), sib) : bytes(modrm(mod, reg, baseBits));

  const long = [head(base ? Mod.disp32 : Mod.noDisplacement), ...disp32];
  if (!base || !numeric) return [...checks, ...long];
  const short = [head(Mod.disp8), bytes(`(${displacement}) / ${disp8Unit}`)];
  const sized = choose(fitsDisp8(displacement, disp8Unit), short, long);
  if (baseBits === NO_BASE) return [...checks, ...sized];
  return [...checks, ...choose(`(${displacement}) == 0`, [head(Mod.noDisplacement)], sized)];
}
