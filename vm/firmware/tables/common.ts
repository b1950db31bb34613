import { apicIdOf, type MachineConfig, threadCount } from '../../config.js';

/** Every thread's APIC ID, in ascending order. */
export const apicIds = (config: MachineConfig): number[] =>
  Array.from({ length: threadCount(config) }, (_, thread) => apicIdOf(config, thread));

/** The maker and the product, at the widths that ACPI and SFI give them. */
export const OEM_ID = 'KNCVM ';
export const OEM_TABLE_ID = 'KNC-VM  ';

/** An interrupt's polarity and trigger, as ACPI and the MP tables both encode them. */
export const InterruptFlags = { busDefault: 0x0, levelActiveHigh: 0xd };
/** In the place of a processor or an APIC ID. */
export const ALL_PROCESSORS = 0xff;
export const NMI_LINT_PIN = 1;
