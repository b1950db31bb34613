import { Cr0, Cr4, Efer, Flag } from '../../vm/cpu/architecture.js';
import { FEATURES, type Register } from './registers.js';

const MXCSR_BITS = ['IE', 'DE', 'ZE', 'OE', 'UE', 'PE', 'DAZ', 'IM', 'DM', 'ZM', 'OM', 'UM', 'PM'];
const Mxcsr = {
  ...Object.fromEntries(MXCSR_BITS.map((name, bit) => [name, 1 << bit])),
  FZ: 1 << 15,
  DUE: 1 << 21,
};

function flagsType(id: string, size: number, masks: Record<string, number>): string {
  const fields = Object.entries(masks)
    .filter(([name]) => name !== 'ALWAYS_ONE' && name !== 'IOPL')
    .map(([name, mask]) => `<field name="${name}" start="${Math.log2(mask)}" end="${Math.log2(mask)}"/>`);
  return `<flags id="${id}" size="${size}">${fields.join('')}</flags>`;
}

const vectorType = (id: string, type: string, count: number): string =>
  `<vector id="${id}" type="${type}" count="${count}"/>`;

const XMM_VIEWS = [
  ['v4_float', 'ieee_single', 4],
  ['v2_double', 'ieee_double', 2],
  ['v16_int8', 'int8', 16],
  ['v8_int16', 'int16', 8],
  ['v4_int32', 'int32', 4],
  ['v2_int64', 'int64', 2],
] as const;

const TYPES: Record<string, string> = {
  eflags: flagsType('eflags', 4, Flag),
  mxcsr: flagsType('mxcsr', 4, Mxcsr),
  cr0: flagsType('cr0', 8, Cr0),
  cr4: flagsType('cr4', 8, Cr4),
  efer: flagsType('efer', 8, Efer),
  v2ui128: vectorType('v2ui128', 'uint128', 2),
  vec128: [
    ...XMM_VIEWS.map(([id, type, count]) => vectorType(id, type, count)),
    '<union id="vec128">',
    ...XMM_VIEWS.map(([id]) => `<field name="${id}" type="${id}"/>`),
    '<field name="uint128" type="uint128"/></union>',
  ].join(''),
};

const describeRegister = ({ name, size, type, group }: Register): string =>
  `<reg name="${name}" bitsize="${8 * size}" type="${type}"${group ? ` group="${group}"` : ''}/>`;

function describeFeature([name, registers]: [string, readonly Register[]]): string {
  const types = [...new Set(registers.map(({ type }) => TYPES[type] ?? ''))];
  return `<feature name="${name}">${types.join('')}${registers.map(describeRegister).join('')}</feature>`;
}

/** gdb's target.xml. */
export const TARGET_DESCRIPTION = [
  '<?xml version="1.0"?><!DOCTYPE target SYSTEM "gdb-target.dtd"><target version="1.0">',
  '<architecture>i386:x86-64</architecture><osabi>none</osabi>',
  ...Object.entries(FEATURES).map(describeFeature),
  '</target>',
].join('');
