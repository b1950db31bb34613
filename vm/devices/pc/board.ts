import { bootThreadOf } from '../../config.js';
import type { Mapping } from '../../memory/bus.js';
import * as at from '../addresses.js';
import { ApicBus } from '../apic/apic-bus.js';
import { IoApic, type IoApicModel } from '../apic/io-apic.js';
import { commonDevices } from '../common-devices.js';
import type { Board, BoardContext, Line, Timed } from '../device.js';
import { exitRegister } from '../exit-register.js';
import { mapBytes, mapWords } from '../registers.js';
import { UART_LENGTH } from '../uart/uart.js';
import { FirmwareConfig } from './firmware-config.js';
import { Pic } from './pic.js';
import { Pit, PIT_LENGTH } from './pit.js';
import { POWER_MANAGEMENT_LENGTH, PowerManagement } from './power-management.js';
import { ResetPorts } from './reset-ports.js';
import { Rtc } from './rtc.js';
import { TestDevice } from './test-device.js';
import { Vga } from './vga.js';

const IO_APIC: IoApicModel = {
  pins: at.PC_IO_APIC_PINS,
  version: at.PC_IO_APIC_VERSION,
  destinationShift: 24,
  destinationBits: 8,
};
const IO_APIC_LENGTH = 0x1000;
const PIC_OUTPUT_PIN = 0;
const ISA_IRQS = 16;

export function createPcBoard(context: BoardContext): Board {
  const { config, clock } = context;
  const bus = new ApicBus(context, {
    broadcastEoi(vector) {
      pit.catchUp();
      ioApic.endInterrupt(vector);
    },
    fetchExternalVector() {
      pit.catchUp();
      return pic.acknowledge();
    },
  });
  const bootApic = bus.apics[bootThreadOf(config)];
  bootApic.enterVirtualWireMode();

  const ioApic: IoApic = new IoApic(IO_APIC, bus);
  const picToIoApic = ioApic.line(PIC_OUTPUT_PIN);
  const pic: Pic = new Pic((level) => {
    bootApic.setLint0(level);
    picToIoApic(level);
  });
  const irqs = Array.from({ length: IO_APIC.pins }, (_, irq): Line => {
    const toIoApic = ioApic.line(irq === at.PIT_IRQ ? at.PIT_IO_APIC_PIN : irq);
    if (irq >= ISA_IRQS) return toIoApic;
    const toPic = pic.line(irq);
    return (level) => {
      toPic(level);
      toIoApic(level);
    };
  });

  const pit: Pit = new Pit(clock, irqs[at.PIT_IRQ]);
  const rtc = new Rtc(config, clock, irqs[at.RTC_IRQ]);
  const power = new PowerManagement(context, irqs[at.SCI_IRQ]);
  const resetPorts = new ResetPorts(() => context.end({ reason: 'reset' }));
  const firmwareConfig = new FirmwareConfig(config);
  const testDevice = new TestDevice(irqs);
  const vga = new Vga(clock);
  const { uart, mappings } = commonDevices(context, irqs[at.COM1_IRQ]);

  // The PIT never stops, so it gets a deadline only while a controller listens. Otherwise it catches up
  // just before the guest looks at one.
  const picWouldInterrupt = (): boolean =>
    pic.isUnmasked(at.PIT_IRQ) &&
    !pic.isRequested(at.PIT_IRQ) &&
    (bootApic.hearsLint0 || ioApic.isUnmasked(PIC_OUTPUT_PIN));
  const pitInterrupt: Timed = {
    deadline: () =>
      pic.isUnmasked(at.PIT_IRQ) || ioApic.isUnmasked(at.PIT_IO_APIC_PIN) ? pit.nextInterrupt : Infinity,
    expire: () => pit.catchUp(),
    worthWaitingFor: () => picWouldInterrupt() || ioApic.wouldInterrupt(at.PIT_IO_APIC_PIN),
  };
  const afterPit = (mapping: Mapping): Mapping => before(() => pit.catchUp(), mapping);

  const memoryMap = [
    ...mappings,
    afterPit(mapWords(at.PC_IO_APIC_BASE, IO_APIC_LENGTH, ioApic.windowed)),
    testDevice.memory,
  ];
  return {
    devices: [...bus.apics, ioApic, uart, pic, pit, rtc, power, resetPorts, firmwareConfig, testDevice, vga],
    timed: [uart, pitInterrupt, rtc, power],
    apics: bus.apics,
    get memoryMap() {
      return bus.withPages(memoryMap);
    },
    portMap: [
      mapBytes(at.COM1_PORT, UART_LENGTH, uart),
      mapBytes(at.PIT_PORT, PIT_LENGTH, pit),
      mapBytes(at.SPEAKER_PORT, 1, pit.portB),
      afterPit(mapBytes(at.PIC_MASTER_PORT, 2, pic.ports('master'))),
      mapBytes(at.PIC_SLAVE_PORT, 2, pic.ports('slave')),
      mapBytes(at.ELCR_PORT, 2, pic.elcr),
      mapBytes(at.PM1_EVENT_PORT, POWER_MANAGEMENT_LENGTH, power),
      mapBytes(at.RTC_PORT, 2, rtc),
      mapBytes(at.VGA_CRTC_PORT, 2, vga),
      mapBytes(at.VGA_STATUS_PORT, 1, vga.status),
      { base: at.FW_CFG_PORT, length: 2, registers: firmwareConfig },
      { base: at.EXIT_PORT, length: 4, registers: exitRegister(context) },
      ...resetPorts.mappings,
      ...testDevice.ports,
    ],
    // There is no host to play, and the UART's deadline follows from the waiting input.
    powerOn: () => undefined,
    inputArrived: () => undefined,
    drain: () => undefined,
  };
}

function before(action: () => void, mapping: Mapping): Mapping {
  const { registers } = mapping;
  return {
    ...mapping,
    registers: {
      read(offset, size, thread) {
        action();
        return registers.read(offset, size, thread);
      },
      write(offset, size, value, thread) {
        action();
        registers.write(offset, size, value, thread);
      },
    },
  };
}
