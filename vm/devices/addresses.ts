/** Where the devices of both machines are. Boards wire them here, and firmware tells kernels so. */

// Both machines

export const LOCAL_APIC_BASE = 0xfee0_0000;
export const UART_BASE = 0xfef0_0000;
export const EXIT_BASE = 0xfef0_1000;

// pc

export const PC_IO_APIC_BASE = 0xfec0_0000;
export const PC_IO_APIC_PINS = 24;
export const PC_IO_APIC_VERSION = 0x20;
export const PC_LOCAL_APIC_VERSION = 0x14;
/** The I/O APIC's ID at power-on. */
export const IO_APIC_ID = 0;

export const PIC_MASTER_PORT = 0x20;
export const PIT_PORT = 0x40;
export const KEYBOARD_DATA_PORT = 0x60;
export const SPEAKER_PORT = 0x61;
export const KEYBOARD_COMMAND_PORT = 0x64;
export const RTC_PORT = 0x70;
export const SYSTEM_CONTROL_PORT = 0x92;
export const PIC_SLAVE_PORT = 0xa0;
export const TEST_IO_PORT = 0xe0;
export const TEST_FLUSH_PORT = 0xe4;
export const EXIT_PORT = 0xf4;
export const VGA_CRTC_PORT = 0x3d4;
export const VGA_STATUS_PORT = 0x3da;
export const COM1_PORT = 0x3f8;
export const ELCR_PORT = 0x4d0;
export const FW_CFG_PORT = 0x510;
export const PM1_EVENT_PORT = 0x600;
export const PM1_CONTROL_PORT = 0x604;
export const PM_TIMER_PORT = 0x608;
export const RESET_PORT = 0xcf9;
export const TEST_IRQ_PORT = 0x2000;
export const TEST_MEMORY_BASE = 0xff00_0000;

export const PM1_EVENT_LENGTH = 4;
export const PM1_CONTROL_LENGTH = 2;
/** The counter has 24 bits. */
export const PM_TIMER_LENGTH = 4;
/** The SLP_TYP value that powers the machine off. */
export const S5_SLEEP_TYPE = 0;
/** What to write to `RESET_PORT`. */
export const RESET_VALUE = 0x06;
/** The CMOS byte that holds the century. */
export const RTC_CENTURY_INDEX = 0x32;

/** ISA interrupts reach the I/O APIC pin of the same number, except the PIT's. All are active high. */
export const PIT_IRQ = 0;
export const PIT_IO_APIC_PIN = 2;
export const COM1_IRQ = 4;
export const RTC_IRQ = 8;
/** Level-triggered. */
export const SCI_IRQ = 9;

// knc

export const UNCORE_BASE = 0x8_0060_0000;
export const DBOX_BASE = 0x8_007c_0000;
export const SBOX_BASE = 0x8_007d_0000;
/** The size of the SBOX, the DBOX and each other uncore block. */
export const BOX_LENGTH = 0x1_0000;
export const KNC_IO_APIC_BASE = SBOX_BASE + 0xa800;
export const KNC_IO_APIC_PINS = 26;
export const KNC_UART_PIN = 9;
export const HOST_MEMORY_BASE = 0x80_0000_0000;
export const HOST_MEMORY_LENGTH = 0x80_0000_0000;
/** The value of `vcons_hdr_addr=` on the card's command line. */
export const VCONS_HEADER_ADDRESS = HOST_MEMORY_BASE + 0x1_0000;
