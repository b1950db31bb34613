import type { Mapping } from '../../memory/bus.js';
import type { StateOf, Zod } from '../../state.js';
import { KEYBOARD_COMMAND_PORT, KEYBOARD_DATA_PORT, RESET_PORT, SYSTEM_CONTROL_PORT } from '../addresses.js';
import { allOnes, mapBytes } from '../registers.js';
import { StatefulDevice, upTo } from '../stateful.js';

const PCI_ADDRESS_PORT = 0xcf8;
const RESET_CPU = 4;
const SystemControl = { reset: 1, a20: 2 } as const;
const KeyboardStatus = { outputFull: 1, idle: 0x1c } as const;
/** The commands that pulse the controller's output 0 low. */
const pulsesReset = (command: number): boolean => (command & 0xf1) === 0xf0;

/**
 * Linux decides at once that there is no controller if it cannot drain it in 16 reads. Other kernels
 * drain it without a limit, so the junk has an end.
 */
const JUNK_BYTES = 32;

const schema = (z: Zod) => z.strictObject({ junkBytes: upTo(z, JUNK_BYTES) });

/** The three ways to reset a PC. Of the keyboard controller there is no more than that takes. */
export class ResetPorts extends StatefulDevice<StateOf<typeof schema>> {
  constructor(private readonly reset: () => void) {
    super('keyboardController', schema, { junkBytes: JUNK_BYTES });
  }

  readonly mappings: readonly Mapping[] = [
    mapBytes(KEYBOARD_DATA_PORT, 1, {
      readByte: () => {
        this.state.junkBytes = Math.max(this.state.junkBytes - 1, 0);
        return 0xff;
      },
      writeByte: () => undefined,
    }),
    mapBytes(KEYBOARD_COMMAND_PORT, 1, {
      readByte: () => KeyboardStatus.idle | (this.state.junkBytes > 0 ? KeyboardStatus.outputFull : 0),
      writeByte: (_offset, command) => {
        if (pulsesReset(command)) this.reset();
      },
    }),
    mapBytes(SYSTEM_CONTROL_PORT, 1, {
      readByte: () => SystemControl.a20,
      writeByte: (_offset, value) => {
        if (value & SystemControl.reset) this.reset();
      },
    }),
    // The reset port lies inside PCI's address register, and answers only to single bytes.
    {
      base: PCI_ADDRESS_PORT,
      length: 4,
      registers: {
        read: (offset, size) => (PCI_ADDRESS_PORT + offset === RESET_PORT && size === 1 ? 0 : allOnes(size)),
        write: (offset, size, value) => {
          if (PCI_ADDRESS_PORT + offset === RESET_PORT && size === 1 && value & RESET_CPU) this.reset();
        },
      },
    },
  ];
}
