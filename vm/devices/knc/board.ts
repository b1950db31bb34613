import * as at from '../addresses.js';
import { ApicBus } from '../apic/apic-bus.js';
import { IoApic, type IoApicModel } from '../apic/io-apic.js';
import { commonDevices } from '../common-devices.js';
import type { Board, BoardContext, GuestEnd } from '../device.js';
import { mapWords, readsZero } from '../registers.js';
import { Dbox } from './dbox.js';
import { RingConsole } from './ring-console.js';
import { Sbox } from './sbox.js';
import { Vcons } from './vcons.js';

const IO_APIC: IoApicModel = {
  pins: at.KNC_IO_APIC_PINS,
  version: 0x11,
  destinationShift: 0,
  destinationBits: 16,
};

export function createKncBoard(socket: BoardContext): Board {
  const rings = new RingConsole(socket);
  const { config, clock, ram, threads, console: port, log } = socket;
  const context = {
    config,
    clock,
    ram,
    threads,
    console: port,
    log,
    end(how: GuestEnd) {
      // The guest's last words may be newer than the last poll.
      rings.printOutput();
      socket.end(how);
    },
  };
  const bus = new ApicBus(context, { broadcastEoi: (vector) => ioApic.endInterrupt(vector) });
  const ioApic: IoApic = new IoApic(IO_APIC, bus);
  const { uart, mappings } = commonDevices(context, ioApic.line(at.KNC_UART_PIN));
  const sbox = new Sbox(context, bus);
  const dbox = new Dbox(log);
  const vcons = new Vcons(context, sbox);

  const memoryMap = [
    ...mappings,
    mapWords(at.KNC_IO_APIC_BASE, ioApic.directLength, ioApic.direct),
    mapWords(at.SBOX_BASE, at.BOX_LENGTH, sbox),
    mapWords(at.DBOX_BASE, at.BOX_LENGTH, dbox),
    { base: at.UNCORE_BASE, length: at.DBOX_BASE - at.UNCORE_BASE, registers: readsZero },
    { base: at.HOST_MEMORY_BASE, length: at.HOST_MEMORY_LENGTH, registers: vcons },
  ];
  return {
    devices: [...bus.apics, ioApic, uart, sbox, dbox, vcons, rings],
    timed: [uart, vcons, rings],
    apics: bus.apics,
    get memoryMap() {
      return bus.withPages(memoryMap);
    },
    portMap: [],
    powerOn: (commandLine) => rings.attach(commandLine),
    // Each console's deadline follows from the waiting input.
    inputArrived: () => undefined,
    drain: () => rings.printOutput(),
  };
}
