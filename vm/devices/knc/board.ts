import * as at from '../addresses.js';
import { ApicBus } from '../apic/apic-bus.js';
import { IoApic, type IoApicModel } from '../apic/io-apic.js';
import { commonDevices } from '../common-devices.js';
import type { Board, BoardContext } from '../device.js';
import { mapWords } from '../registers.js';

const IO_APIC: IoApicModel = {
  pins: at.KNC_IO_APIC_PINS,
  version: 0x11,
  destinationShift: 0,
  destinationBits: 16,
};

export function createKncBoard(context: BoardContext): Board {
  const bus = new ApicBus(context, { broadcastEoi: (vector) => ioApic.endInterrupt(vector) });
  const ioApic: IoApic = new IoApic(IO_APIC, bus);
  const { uart, mappings } = commonDevices(context, ioApic.line(at.KNC_UART_PIN));
  const memoryMap = [...mappings, mapWords(at.KNC_IO_APIC_BASE, ioApic.directLength, ioApic.direct)];
  return {
    devices: [...bus.apics, ioApic, uart],
    timed: [uart],
    apics: bus.apics,
    get memoryMap() {
      return bus.withPages(memoryMap);
    },
    portMap: [],
    powerOn: () => undefined,
    inputArrived: () => undefined,
    drain: () => undefined,
  };
}
