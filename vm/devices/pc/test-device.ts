import type { Mapping } from '../../memory/bus.js';
import type { StateOf, Zod } from '../../state.js';
import { TEST_FLUSH_PORT, TEST_IO_PORT, TEST_IRQ_PORT, TEST_MEMORY_BASE } from '../addresses.js';
import type { Line } from '../device.js';
import { mapBytes, mapWords, readsZero } from '../registers.js';
import { byteArray, StatefulDevice, unsigned } from '../stateful.js';

const MEMORY_SIZE = 0x1_0000;

const schema = (z: Zod) =>
  z.strictObject({
    port: unsigned(z, 32),
    /** Null until it is first written. */
    memory: byteArray(z, MEMORY_SIZE).nullable(),
  });

/** QEMU's pc-testdev: a port and some device memory that read back, and a port for each interrupt line. */
export class TestDevice extends StatefulDevice<StateOf<typeof schema>> {
  readonly ports: readonly Mapping[];

  readonly memory = mapBytes(TEST_MEMORY_BASE, MEMORY_SIZE, {
    readByte: (offset) => this.state.memory?.[offset] ?? 0,
    writeByte: (offset, value) => {
      (this.state.memory ??= new Uint8Array(MEMORY_SIZE))[offset] = value;
    },
  });

  constructor(lines: readonly Line[]) {
    super('testDevice', schema, { port: 0, memory: null });
    this.ports = [
      mapWords(TEST_IO_PORT, 4, {
        readWord: () => this.state.port,
        writeWord: (_offset, value) => {
          this.state.port = value;
        },
      }),
      // Under a hypervisor this drops the host's mapping of a page. Here there is none to drop.
      { base: TEST_FLUSH_PORT, length: 4, registers: readsZero },
      mapBytes(TEST_IRQ_PORT, lines.length, {
        readByte: () => 0,
        writeByte: (irq, level) => lines[irq](level !== 0),
      }),
    ];
  }
}
