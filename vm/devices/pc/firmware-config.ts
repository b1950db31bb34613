import { type MachineConfig, threadCount } from '../../config.js';
import type { Registers } from '../../memory/bus.js';
import type { StateOf, Zod } from '../../state.js';
import { StatefulDevice, unsigned, upTo } from '../stateful.js';

const Key = { signature: 0, features: 1, ramSize: 3, noGraphics: 4, cpus: 5, maxCpus: 0xf } as const;
/** "QEMU". */
const SIGNATURE = 0x554d_4551;
const PORT_INTERFACE = 1;
const LONGEST_ITEM = 8;
const SELECTOR = 0;

const schema = (z: Zod) => z.strictObject({ key: unsigned(z, 16), position: upTo(z, LONGEST_ITEM) });

/** QEMU's fw_cfg. Each item is a little-endian number; the others, the file directory among them, read as zero. */
export class FirmwareConfig extends StatefulDevice<StateOf<typeof schema>> implements Registers {
  private readonly items: ReadonlyMap<number, number>;

  constructor(config: MachineConfig) {
    super('firmwareConfig', schema, { key: Key.signature, position: 0 });
    this.items = new Map([
      [Key.signature, SIGNATURE],
      [Key.features, PORT_INTERFACE],
      [Key.ramSize, config.memory],
      [Key.noGraphics, 1],
      [Key.cpus, threadCount(config)],
      [Key.maxCpus, threadCount(config)],
    ]);
  }

  read(offset: number): number {
    const { key, position } = this.state;
    if (offset === SELECTOR || position === LONGEST_ITEM) return 0;
    this.state.position++;
    return Math.floor((this.items.get(key) ?? 0) / 256 ** position) % 256;
  }

  write(offset: number, _size: number, value: number): void {
    if (offset === SELECTOR) this.state = { key: value & 0xffff, position: 0 };
  }
}
